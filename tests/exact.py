"""The definitions of the profiles in mpmath, as an independent source of truth.

Units are G = Mv = Rv = 1, with densities in units of the mean virial density.
"""

from itertools import pairwise

import mpmath as mp

mp.mp.dps = 25


def quad(integrand, edges):
    """Integrate piece by piece, each scaled to order one as mpmath needs."""
    total = mp.mpf(0)
    for a, b in pairwise(edges):
        ends = [x for x in (a, b) if mp.isfinite(x)]
        size = max(abs(integrand(x)) for x in [*ends, sum(ends) / len(ends) + 1e-3])
        if size * 1e22 > abs(total):
            total += size * mp.quad(lambda x, size=size: integrand(x) / size, [a, b])
    return total


class Exact:
    """Everything that follows from ``mass(y)`` and ``density(y)`` by quadrature."""

    def edges(self, start, stop=mp.inf):
        """Values of ln y that cut the range into pieces on which little happens."""
        marks = [mark + step for mark in self.marks for step in (-9, -3, 0, 3, 9)]
        marks += [start + step for step in (0.02, 1)] + [stop - 0.05, stop - 1]
        return [start, *sorted(m for m in set(marks) if start < m < stop), stop]

    def potential(self, y, truncation=mp.inf):
        edges = self.edges(mp.log(y), mp.log(truncation))
        edge = self.mass(truncation) / truncation if mp.isfinite(truncation) else 0
        return -edge - quad(lambda t: self.mass(mp.exp(t)) * mp.exp(-t), edges)

    def dispersion(self, y, anisotropy=0):
        def integrand(t):
            r = mp.exp(t)
            return self.density(r) * self.mass(r) / r * (r / y) ** (2 * anisotropy)

        edges = self.edges(mp.log(y))
        return mp.sqrt(quad(integrand, [*edges[:-1], edges[-2] + self.reach]) / self.density(y))

    def _projected(self, y, weight):
        edges = [mp.acosh(max(mp.exp(t) / y, 1)) for t in self.edges(mp.log(y))[1:-1]]
        edges = [0, *edges, edges[-1] + self.reach]
        return quad(lambda u: self.density(y * mp.cosh(u)) * weight(u), edges)

    def surface_density(self, y):
        return 2 * y * self._projected(y, mp.cosh)

    def projected_mass(self, y):
        caps = self._projected(y, lambda u: mp.sinh(2 * u) * mp.exp(-u) / 2)
        return self.mass(y) + 3 * mp.mpf(y) ** 3 * caps

    def excess_surface_density(self, y):
        return 4 * self.projected_mass(y) / (3 * mp.mpf(y) ** 2) - self.surface_density(y)


class Dekel(Exact):
    reach = 80

    def __init__(self, concentration, alpha, beta, gamma_bar=3):
        values = map(mp.mpf, (concentration, alpha, beta, gamma_bar))
        self.c, self.alpha, self.beta, self.gamma_bar = values
        self.marks = [self.beta * mp.log(max(1, 2 - self.alpha)) - mp.log(self.c)]
        self.norm = 1 + self.c ** (1 / self.beta)

    def mass(self, y):
        bend = (1 + (self.c * y) ** (1 / self.beta)) / self.norm
        return y ** (3 - self.alpha) * bend ** (self.beta * (self.alpha - self.gamma_bar))

    def density(self, y):
        root = (self.c * y) ** (1 / self.beta)
        slope = (3 - self.alpha + (3 - self.gamma_bar) * root) / (1 + root)
        return self.mass(y) * slope / (3 * mp.mpf(y) ** 3)


class Double(Exact):
    reach = 80

    def __init__(self, concentration_inner, concentration_outer, alpha, beta, inner_fraction):
        self.parts = [
            (mp.mpf(inner_fraction), Dekel(concentration_inner, alpha, beta)),
            (1 - mp.mpf(inner_fraction), Dekel(concentration_outer, alpha, beta)),
        ]
        self.marks = [part.marks[0] for _, part in self.parts]

    def mass(self, y):
        return sum(share * part.mass(y) for share, part in self.parts)

    def density(self, y):
        return sum(share * part.density(y) for share, part in self.parts)


class Zhao(Dekel):
    def __init__(self, concentration, alpha, beta, gamma):
        super().__init__(concentration, alpha, beta)
        self.gamma = mp.mpf(gamma)
        self.total = self._mass(1)

    def _mass(self, y):
        root, p = (self.c * y) ** (1 / self.beta), self.beta * (3 - self.alpha)
        q = self.beta * (self.gamma - 3)
        if q >= 1 and mp.isint(q):  # this form's series then ends, which is far quicker
            return self.beta * self.c ** (self.alpha - 3) * mp.betainc(p, q, 0, root / (1 + root))
        series = mp.hyp2f1(p, self.beta * (self.gamma - self.alpha), p + 1, -root)
        return y ** (3 - self.alpha) / (3 - self.alpha) * series

    def mass(self, y):
        return self._mass(y) / self.total

    def density(self, y):
        bend = 1 + (self.c * y) ** (1 / self.beta)
        shape = y**-self.alpha * bend ** (self.beta * (self.alpha - self.gamma))
        return shape / (3 * self.total)


class Einasto(Exact):
    def __init__(self, concentration, nu):
        self.c, self.nu = mp.mpf(concentration), mp.mpf(nu)
        self.marks = [-mp.log(self.c)]
        self.reach = 4 / self.nu
        self.total = mp.gammainc(3 / self.nu, 0, self._s(1))

    def _s(self, y):
        return 2 / self.nu * (self.c * y) ** self.nu

    def mass(self, y):
        return mp.gammainc(3 / self.nu, 0, min(self._s(y), 1e4)) / self.total

    def density(self, y):
        central = self.nu / 3 * self._s(1) ** (3 / self.nu) / self.total
        return central * mp.exp(-self._s(y))
