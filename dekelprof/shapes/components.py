"""Spheres of stars or gas, each of unit mass and in units of its own radius, with G = 1.

They take x = r over that radius, from zero to infinity.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator, make_interp_spline

from .._typing import Array, Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def gauss(function: Any, start: Real, stop: Real) -> Real:
    """Integrals over intervals so short that eight nodes are exact."""
    half = np.asarray(stop - start) / 2
    return function((start + half)[..., None] + half[..., None] * _NODES) @ _WEIGHTS * half


class Component(ABC):
    """A mass distribution."""

    #: The half-light radius, in projection.
    half_light = np.nan

    @abstractmethod
    def mass(self, x: Real) -> Real:
        """The mass inside x."""

    @abstractmethod
    def density(self, x: Real) -> Real:
        """The local density."""

    @abstractmethod
    def depth(self, x: Real) -> Real:
        """Minus the potential."""

    def log_density(self, x: Real) -> Real:
        """Its logarithm."""
        return np.log(self.density(x))

    def slope(self, x: Real) -> Real:
        """Minus the logarithmic derivative of the density."""
        raise NotImplementedError


class Plummer(Component):
    """Plummer (1911)."""

    half_light = 1.0

    def mass(self, x: Real) -> Real:
        share = 1 / (1 + 1 / (x * x))
        return share * np.sqrt(share)

    def density(self, x: Real) -> Real:
        return np.exp(self.log_density(x))

    def log_density(self, x: Real) -> Real:
        return np.log(3 / (4 * np.pi)) - 2.5 * np.log1p(x * x)

    def depth(self, x: Real) -> Real:
        return 1 / np.hypot(1, x)

    def slope(self, x: Real) -> Real:
        return 5 / (1 + x**-2)


class Hernquist(Component):
    """Hernquist (1990)."""

    half_light = 1.815270960410590

    def mass(self, x: Real) -> Real:
        return (1 + 1 / x) ** -2

    def density(self, x: Real) -> Real:
        return 1 / (2 * np.pi * x * (1 + x) ** 3)

    def depth(self, x: Real) -> Real:
        return 1 / (1 + x)

    def slope(self, x: Real) -> Real:
        return 4 - 3 / (1 + x)


class AveragedDisk(Component):
    """A thin exponential disc, with each ring spread over its sphere."""

    def mass(self, x: Real) -> Real:
        return special.gammainc(2, x)

    def density(self, x: Real) -> Real:
        return np.exp(-x) / (4 * np.pi * x)

    def depth(self, x: Real) -> Real:
        return special.exprel(-x)


class Point(Component):
    """All the mass at the centre."""

    def mass(self, x: Real) -> Real:
        return np.where(np.isnan(x), np.nan, 1.0)

    def density(self, x: Real) -> Real:
        return np.where(x == 0, np.inf, 1 - self.mass(x))

    def depth(self, x: Real) -> Real:
        return 1 / x


class Sersic(Component):
    """The sphere whose projection is exp(-b x^(1/n)), by Abel's inversion on a grid in ln x."""

    half_light = 1.0
    #: The grid runs from this ln x to where the light has fallen by exp(-`_FAINTEST`).
    _DEEPEST, _FAINTEST = -32, 700

    def __init__(self, index: float) -> None:
        n = self._index = index
        b = self._b = special.gammaincinv(2 * n, 0.5)
        self._ends = self._DEEPEST, n * np.log(self._FAINTEST / b)
        t = np.linspace(*self._ends, round(np.ptp(self._ends) / (0.04 * np.sqrt(n))))
        # Along r cosh u the integrand is even and smooth, which suits the midpoint rule.
        step = 0.02 * min(np.sqrt(n), 1.5)
        rise = np.log(np.cosh(np.arange(step / 2, self._ends[1] - self._ends[0], step)))
        column = np.exp(
            (1 / n - 1) * rise - np.outer(b * np.exp(t / n), np.expm1(np.minimum(rise / n, 200)))
        ).sum(axis=1)
        level = (2 * n + 1) * np.log(b) - np.log(2 * (np.pi * n) ** 2) - special.gammaln(2 * n)
        #: The log of the density, less the exponent of the light.
        self._rest = make_interp_spline(t, level + (1 / n - 1) * t + np.log(step * column), 5)

        def cells(power: int) -> Array:
            return (
                4
                * np.pi
                * gauss(lambda s: self.density(np.exp(s)) * np.exp(power * s), t[:-1], t[1:])
            )

        first = np.exp(t[0])
        central = 4 * np.pi * first**3 * self.density(first) / (3 - self.slope(first))
        mass = central + np.append(0, np.cumsum(cells(3)))
        depth = mass * np.exp(-t) + np.append(np.cumsum(cells(2)[::-1])[::-1], 0)
        self._log_mass = make_interp_spline(t, np.log(mass / mass[-1]), 5)
        self._log_depth = make_interp_spline(t, np.log(depth), 5)

    def _continued(self, spline: Any, x: Real) -> Real:
        """A spline in ln x, which beyond its ends is a straight line."""
        t = np.log(x)
        inside, (first, last) = np.clip(t, *self._ends), spline(self._ends, 1)
        rate = np.where(t < inside, first, last)
        return spline(inside) + np.where(np.abs(rate) > 1e-9, rate * (t - inside), 0)

    def mass(self, x: Real) -> Real:
        return np.exp(np.minimum(self._continued(self._log_mass, x), 0))

    def density(self, x: Real) -> Real:
        return np.exp(self.log_density(x))

    def log_density(self, x: Real) -> Real:
        return self._continued(self._rest, np.minimum(x, 1e100)) - self._b * x ** (1 / self._index)

    def depth(self, x: Real) -> Real:
        return np.exp(self._continued(self._log_depth, np.maximum(x, np.exp(self._DEEPEST))))

    def slope(self, x: Real) -> Real:
        rest = self._rest(np.clip(np.log(x), *self._ends), 1)
        return self._b / self._index * x ** (1 / self._index) - rest


#: Its tables take 30 ms to make.
sersic = cache(Sersic)


class Tabulated(Component):
    """Masses that rise to 1 at x = 1, joined monotonically in their logarithms.

    Inside the first, they go on as a power law; or as an even shell, if the table has a hole.
    """

    def __init__(self, x: Array, mass: Array) -> None:
        self._hole, self._first, self._least = (
            x[mass == 0].max(initial=0),
            x[mass > 0][0],
            mass[mass > 0][0],
        )
        t, logs = np.log(x[mass > 0]), np.log(mass[mass > 0])
        self._log_mass = PchipInterpolator(t, logs)
        self._power = 3.0 if self._hole else (logs[1] - logs[0]) / (t[1] - t[0])
        self._t = np.union1d(t, np.arange(t[0], 0, 0.25))
        cells = gauss(self._force, self._t[:-1], self._t[1:])
        self._depths = 1 + np.append(np.cumsum(cells[::-1])[::-1], 0)
        self._empty = (self._hole / self._first) ** 3

    def _force(self, t: Array) -> Array:
        return np.asarray(np.exp(self._log_mass(t) - t))

    def _inner(self, x: Real) -> Real:
        return np.clip(x, self._hole, self._first) / self._first

    def mass(self, x: Real) -> Real:
        share = (self._inner(x) ** self._power - self._empty) / (1 - self._empty)
        return share * np.exp(self._log_mass(np.log(np.clip(x, self._first, 1))))

    def density(self, x: Real) -> Real:
        inner = self._least * self._power * self._inner(x) ** (self._power - 3) / (1 - self._empty)
        outer = self.mass(x) * self._log_mass(np.log(np.clip(x, self._first, 1)), 1) / x**3
        density = np.where(x < self._first, inner / self._first**3, outer) / (4 * np.pi)
        return np.where((x < self._hole) | (x > 1), 0, density)

    def depth(self, x: Real) -> Real:
        t = np.log(np.clip(x, self._first, 1))
        above = np.searchsorted(self._t, t).clip(0, len(self._t) - 1)
        depth = (self._depths[above] + gauss(self._force, t, self._t[above])) / np.maximum(x, 1)
        y = self._inner(x)
        rise = -special.boxcox(y, self._power - 1) - (self._hole and self._empty * (1 / y - 1))
        return depth + rise * self._least / (self._first * (1 - self._empty))
