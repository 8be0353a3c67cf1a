"""The stars and the gas inside a halo."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import astropy.units as u
import numpy as np
from scipy.optimize import brentq

from .._typing import Array, Real
from ..shapes import components
from ..units import DENSITY, LENGTH, MASS, VELOCITY, G, check, to_positive, to_radius, to_value

_SIMPLE = {
    "plummer": components.Plummer(),
    "hernquist": components.Hernquist(),
    "exponential_disk": components.AveragedDisk(),
    "point_mass": components.Point(),
}
#: The kinds that are spheres of stars: they can be tracers, or be drawn as particles.
SPHERES = ("plummer", "hernquist", "sersic")
#: Below the first, a Sersic sphere has a hole.
_INDICES = (0.5, 10)


@dataclass(frozen=True)
class Part:
    """One component, in kpc and Msun."""

    kind: str
    mass: float
    radius: float = 1.0
    #: A Sersic index; or a table's radii, then its masses, each over the last.
    details: tuple[float, ...] = ()

    @cached_property
    def shape(self) -> components.Component:
        """Its formulas."""
        if self.kind == "table":
            return components.Tabulated(*np.reshape(self.details, (2, -1)))
        return components.sersic(*self.details) if self.kind == "sersic" else _SIMPLE[self.kind]

    def __str__(self) -> str:
        size = f", {self.radius:.4g} kpc" * (self.kind != "point_mass")
        index = f", index={self.details[0]:g}" if self.kind == "sersic" else ""
        return f"{self.kind}({self.mass:.4g} Msun{size}{index})"


@dataclass(frozen=True)
class Mixture:
    """The sum of some components, on plain numbers in kpc and Msun."""

    parts: tuple[Part, ...] = ()

    @np.errstate(all="ignore")
    def _sum(self, name: str, power: int, r: Real) -> Real:
        r = np.asarray(r, float)
        terms = (
            p.mass / p.radius**power * getattr(p.shape, name)(r / p.radius)
            for p in self.parts
            if p.mass
        )
        return sum(terms, np.where(np.isnan(r), np.nan, 0.0)[()])

    def mass(self, r: Real) -> Real:
        """The mass inside a radius."""
        return self._sum("mass", 0, r)

    def density(self, r: Real) -> Real:
        """The local density."""
        return self._sum("density", 3, r)

    def depth(self, r: Real) -> Real:
        """Minus the potential, over G."""
        return self._sum("depth", 1, r)

    @np.errstate(all="ignore")
    def speed_squared(self, r: Real) -> Real:
        """The squared circular velocity, over G."""
        at_centre = np.where(np.isinf(self.depth(0.0)), np.inf, 0.0)
        return np.where(r == 0, at_centre, self.mass(r) / r)[()]

    def slope(self, r: Real) -> Real:
        """Minus the logarithmic derivative of the density, if all the parts are `SPHERES`."""
        weights = [Mixture((part,)).density(r) + 1e-300 for part in self.parts]
        slopes = [part.shape.slope(r / part.radius) for part in self.parts]
        return np.average(slopes, 0, weights)

    @property
    def total(self) -> float:
        """All the mass."""
        return float(sum(part.mass for part in self.parts))

    def tracer(self) -> "Tracer":
        """The `SPHERES`, which shine in proportion to their masses."""
        spheres = tuple(part for part in self.parts if part.kind in SPHERES)
        if not spheres:
            raise ValueError(
                "stars must hold a Plummer, Hernquist or Sersic sphere; for an exponential "
                "surface brightness use Baryons.sersic with index=1"
            )
        if len(spheres) == 1:
            return Tracer((replace(spheres[0], mass=1.0),))
        if not (massive := self.only(*SPHERES)).parts:
            raise ValueError("the light of several spheres follows their masses; give them some")
        return Tracer(massive.in_units(massive.total, 1).parts)

    def only(self, *kinds: str) -> "Mixture":
        """The parts of some kinds that have mass."""
        return Mixture(tuple(part for part in self.parts if part.kind in kinds and part.mass))

    def in_units(self, mass: float, radius: float) -> "Mixture":
        """The same, with other units of mass and length."""
        return Mixture(
            tuple(replace(p, mass=p.mass / mass, radius=p.radius / radius) for p in self.parts)
        )

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts)) or "none"


@dataclass(frozen=True)
class Tracer:
    """Spheres of stars, whose masses are their shares of the light."""

    parts: tuple[Part, ...]

    @property
    def radii(self) -> list[float]:
        """The half-light radius of each."""
        return [part.radius * part.shape.half_light for part in self.parts]

    def log_density(self, r: Real) -> Real:
        """That of the light."""
        terms = (
            p.shape.log_density(r / p.radius) + np.log(p.mass / p.radius**3) for p in self.parts
        )
        return reduce(np.logaddexp, terms)

    @cached_property
    def half_light_radius(self) -> float:
        """That of them all, in projection."""
        if np.ptp(self.radii) == 0:
            return self.radii[0]
        light, u = Mixture(self.parts), np.arange(0.05, 25, 0.1)

        def excess(radius: float) -> Real:
            return 0.1 * np.sum(light.mass(radius * np.cosh(u)) / np.cosh(u) ** 2) - 0.5

        return float(brentq(excess, min(self.radii), max(self.radii)))


def _mass(value: Any) -> float:
    number = to_value(value, MASS, "mass")
    if number.size != 1:
        raise ValueError(f"mass must be one value, not {number.size}")
    check((number >= 0) & (number < np.inf), "mass", number, "it must be finite, and not negative")
    return number.item()


def _table(radius: Array, mass: Array) -> Part:
    if radius.ndim != 1 or radius.shape != mass.shape:
        raise ValueError(
            f"radius has shape {radius.shape} and enclosed_mass {mass.shape}; they must be "
            "one-dimensional and of one length"
        )
    check(np.isfinite(radius), "radius", radius, "it must be finite")
    check(
        (mass >= 0) & (mass < np.inf), "enclosed_mass", mass, "it must be finite, and not negative"
    )
    order = np.argsort(radius)
    radius, mass = radius[order], mass[order]
    check(np.diff(radius) > 0, "radius", radius[1:], "it stands twice")
    for i in np.flatnonzero(mass[1:] < mass[:-1] * (1 - 1e-12))[:1]:
        raise ValueError(
            f"enclosed_mass falls from {mass[i]:g} to {mass[i + 1]:g} Msun at radius "
            f"{radius[i + 1]:g} kpc; give the cumulative mass"
        )
    if (mass[radius == 0] > 0).any():
        raise ValueError("the table has mass at radius 0; take it out, and add Baryons.point_mass")
    if np.count_nonzero(mass) < 2:
        raise ValueError("the table needs at least 2 points with mass")
    mass = np.maximum.accumulate(mass)
    details = np.append(radius / radius[-1], mass / mass[-1])
    return Part("table", float(mass[-1]), float(radius[-1]), tuple(details.tolist()))


class Baryons:
    """Stars or gas, centred on a halo; made by the methods below.

    They are immutable. They add to each other and scale by a number, and a mass of zero makes a
    pure tracer. Everything here is spherical, so a disc stands for its spherical average.

    Examples
    --------
    >>> bulge = dp.Baryons.hernquist(1e10 * u.Msun, 0.5 * u.kpc)
    >>> galaxy = bulge + 0.5 * dp.Baryons.exponential_disk(8e10 * u.Msun, 3 * u.kpc)
    >>> galaxy.circular_velocity(8 * u.kpc)
    <Quantity 144.2 km / s>
    """

    __array_ufunc__ = None  # so that numpy's numbers scale them as Python's do

    def __init__(self) -> None:
        self._mixture = Mixture()

    @classmethod
    def _of(cls, *parts: Part) -> Self:
        baryons = cls()
        baryons._mixture = Mixture(parts)
        return baryons

    @classmethod
    def plummer(cls, mass: u.Quantity, scale_radius: u.Quantity) -> Self:
        """A sphere with M(r) = M r^3 / (r^2 + a^2)^(3/2), whose half-light radius is a."""
        return cls._of(
            Part("plummer", _mass(mass), to_positive(scale_radius, LENGTH, "scale_radius"))
        )

    @classmethod
    def hernquist(cls, mass: u.Quantity, scale_radius: u.Quantity) -> Self:
        """A sphere with M(r) = M r^2 / (r + a)^2, whose half-light radius is 1.815 a."""
        radius = to_positive(scale_radius, LENGTH, "scale_radius")
        return cls._of(Part("hernquist", _mass(mass), radius))

    @classmethod
    def sersic(cls, mass: u.Quantity, half_light_radius: u.Quantity, index: float = 1) -> Self:
        """The sphere whose projection is Sersic's profile, with an index from 0.5 to 10.

        An index of 1 gives an exponential surface brightness. The deprojection is exact.
        """
        n = to_positive(index, u.one, "index")
        check(_INDICES[0] <= n <= _INDICES[1], "index", n, "it must lie between 0.5 and 10")
        radius = to_positive(half_light_radius, LENGTH, "half_light_radius")
        return cls._of(Part("sersic", _mass(mass), radius, (n,)))

    @classmethod
    def exponential_disk(cls, mass: u.Quantity, scale_length: u.Quantity) -> Self:
        """The spherical average of a thin disc: M(r) = M [1 - (1 + r/h) exp(-r/h)].

        Its `circular_velocity` is that of the average, whose peak is 12% below the one in the
        disc's plane (Freeman 1970).
        """
        radius = to_positive(scale_length, LENGTH, "scale_length")
        return cls._of(Part("exponential_disk", _mass(mass), radius))

    @classmethod
    def point_mass(cls, mass: u.Quantity) -> Self:
        """A mass at the centre, such as a black hole."""
        return cls._of(Part("point_mass", _mass(mass)))

    @classmethod
    def from_table(cls, radius: u.Quantity, enclosed_mass: u.Quantity) -> Self:
        """The mass inside some radii, interpolated monotonically in its logarithm.

        It is a power law inside the first radius, and there is no more beyond the last.
        """
        return cls._of(_table(to_radius(radius), to_value(enclosed_mass, MASS, "enclosed_mass")))

    @property
    def mass(self) -> u.Quantity:
        """The total mass."""
        return self._mixture.total * MASS

    def enclosed_mass(self, r: u.Quantity) -> u.Quantity:
        """The mass inside radii ``r``, in Msun."""
        return self._mixture.mass(to_radius(r)) * MASS

    def density(self, r: u.Quantity) -> u.Quantity:
        """The density at radii ``r``, in Msun/kpc3."""
        return self._mixture.density(to_radius(r)) * DENSITY

    def circular_velocity(self, r: u.Quantity) -> u.Quantity:
        """sqrt(G M / r) at radii ``r``, in km/s; for a disc too."""
        return np.sqrt(G * self._mixture.speed_squared(to_radius(r))) * VELOCITY

    def potential(self, r: u.Quantity) -> u.Quantity:
        """The potential at radii ``r``, which vanishes at infinity, in km2/s2."""
        return -G * self._mixture.depth(to_radius(r)) * VELOCITY**2

    def __add__(self, other: object) -> Self:
        if isinstance(other, int) and other == 0:  # where sum() begins
            return self
        if not isinstance(other, Baryons):
            return NotImplemented
        return self._of(*self._mixture.parts, *mixture_of(other).parts)

    __radd__ = __add__

    def __mul__(self, factor: Any) -> Self:
        if isinstance(factor, Baryons) or np.ndim(factor):
            return NotImplemented
        number = to_value(factor, u.one, "the factor").item()
        check(0 <= number < np.inf, "the factor", number, "a mass must be finite, and not negative")
        return self._of(*(replace(p, mass=p.mass * number) for p in self._mixture.parts))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        return self * (1 / divisor)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Baryons) and self._mixture == mixture_of(other)

    def __hash__(self) -> int:
        return hash(self._mixture)

    def __repr__(self) -> str:
        return f"<Baryons {self._mixture}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"parts": to_plain(self)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self._mixture = mixture_of(from_plain(state["parts"]))


def mixture_of(baryons: Baryons | None, name: str = "baryons") -> Mixture:
    """The plain numbers of some baryons, or of none."""
    if not isinstance(baryons, Baryons | None):
        raise TypeError(
            f"{name} is a {type(baryons).__name__}; pass Baryons, such as Baryons.plummer(mass, "
            f"radius)"
        )
    return Mixture() if baryons is None else baryons._mixture


def to_plain(baryons: Baryons) -> list[dict[str, Any]]:
    """Baryons as strings, numbers and lists, which any file can store."""
    return [
        {"kind": p.kind, "mass": p.mass, "radius": p.radius, "details": list(p.details)}
        for p in mixture_of(baryons).parts
    ]


def from_plain(parts: Iterable[Mapping[str, Any]]) -> Baryons:
    """The inverse of `to_plain`."""

    def part(kind: str, mass: float, radius: float, details: Sequence[float]) -> Part:
        return Part(kind, float(mass), float(radius), tuple(details))

    return Baryons._of(*(part(**plain) for plain in parts))
