"""The measured mass profile of a halo."""

from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from scipy.interpolate import PchipInterpolator

from .._typing import Array
from ..units import DENSITY, LENGTH, MASS, VELOCITY, check, to_positive, to_radius, to_value
from ..virial import PAPER_COSMOLOGY, Virial, circular_velocity, mean_density, volume
from . import shells
from .centering import find_center
from .extent import find_virial_mass, mass_inside
from .particles import GRID, Particles, count_shells, spherical_overdensity
from .points import frozen, merge_repeats, unrounded, usable_points
from .smoothing import grid_within, inner_slope, smooth_derivative


def _clean(radius: Array, mass: Array) -> tuple[Array, Array]:
    """Distinct, rising, positive radii and the positive masses inside them."""
    check(~(mass < 0), "enclosed_mass", mass, "a mass cannot be negative")
    radius, mass = usable_points({"radius": radius, "enclosed_mass": mass}).values()
    radius, mass = merge_repeats(unrounded(radius), mass[np.lexsort((mass, radius))])
    for i in np.flatnonzero(mass[1:] < mass[:-1] * (1 - 1e-12))[:1]:
        raise ValueError(
            f"enclosed_mass falls from {mass[i]:g} to {mass[i + 1]:g} Msun at radius "
            f"{radius[i + 1]:g} kpc; give the cumulative mass of one halo, or use "
            "HaloProfile.from_density for shells"
        )
    filled = (radius > 0) & (mass > 0)
    if filled.sum() < 2:
        raise ValueError(f"a profile needs at least 2 points with mass, but has {filled.sum()}")
    return radius[filled], mass[filled]


class HaloProfile:
    """The mass inside a set of radii, and what the paper measures from it.

    Points may come in any order. Those that are NaN or masked are dropped with a
    warning, and those that enclose no mass without one. Radii that were rounded from a
    logarithmic grid are restored to it; other repeats are averaged.

    Parameters
    ----------
    radius, enclosed_mass : `~astropy.units.Quantity`
        Physical radii, and the mass inside each.
    virial_radius, virial_mass : `~astropy.units.Quantity`, optional
        By default the radius follows from ``mass_definition``, and the mass is the
        profile's own at that radius.
    redshift, cosmology, mass_definition : optional
        See `HaloModel`.
    name : str, optional
        What tables and figures call the halo.

    Examples
    --------
    >>> r = np.geomspace(1, 300, 80) * u.kpc
    >>> profile = dp.HaloProfile(r, dp.NFW(1e12 * u.Msun, 10).enclosed_mass(r))
    >>> print(f"{profile.virial_radius:.1f}, s1 = {profile.s1:.2f}")
    212.2 kpc, s1 = 1.18
    """

    def __init__(
        self,
        radius: u.Quantity,
        enclosed_mass: u.Quantity,
        virial_radius: u.Quantity | None = None,
        virial_mass: u.Quantity | None = None,
        *,
        redshift: float = 0,
        cosmology: FLRW = PAPER_COSMOLOGY,
        mass_definition: str = "200c",
        name: str = "",
    ) -> None:
        virial = Virial(cosmology, redshift, mass_definition)
        r, mass = _clean(to_radius(radius), to_value(enclosed_mass, MASS, "enclosed_mass"))
        size = (
            None if virial_radius is None else to_positive(virial_radius, LENGTH, "virial_radius")
        )
        if virial_mass is not None:
            total = to_positive(virial_mass, MASS, "virial_mass")
        elif size is None:
            total = find_virial_mass(r, mass, virial)
        else:
            total = mass_inside(r, mass, size, virial)

        #: What tables and figures call the halo.
        self.name = name
        self._radius, self._mass = frozen(r), frozen(mass)
        self._virial_mass = total
        self._virial_radius = float(virial.radius(total)) if size is None else size
        self._virial = virial.through(total, self._virial_radius)
        self._center: Array | None = None
        #: Radii, and the number of particles inside each.
        self._counts: tuple[Array, Array] | None = None

    @classmethod
    def from_density(
        cls,
        radius: u.Quantity,
        density: u.Quantity,
        virial_radius: u.Quantity | None = None,
        virial_mass: u.Quantity | None = None,
        *,
        central_mass: u.Quantity | None = None,
        **kwargs: Any,
    ) -> Self:
        """The profile of a table of shells, with a point at the outer edge of each.

        Shells may be empty. If the last ones are, the table was cut off, and the two
        before them count towards the virial mass but give no points.

        Parameters
        ----------
        radius : `~astropy.units.Quantity`
            The middle of each shell or, with one value more, their edges.
        density : `~astropy.units.Quantity`
            The mass of each shell over its volume.
        virial_radius, virial_mass, **kwargs
            See `HaloProfile`.
        central_mass : `~astropy.units.Quantity`, optional
            The mass inside the first shell. By default it is extrapolated, with a
            warning if that matters.

        Examples
        --------
        >>> r = np.geomspace(0.1, 300, 150) * u.kpc
        >>> profile = dp.HaloProfile.from_density(r, dp.NFW(1e12 * u.Msun, 10).density(r))
        >>> print(f"{profile.virial_mass:.2e}")
        1.00e+12 solMass
        """
        edges, values = shells.shells(to_radius(radius), to_value(density, DENSITY, "density"))
        if central_mass is None:
            central = shells.central_mass(edges, values)
        else:
            central = to_value(central_mass, MASS, "central_mass").item()
            check(
                0 <= central < np.inf,
                "central_mass",
                central,
                "it must be finite, and not negative",
            )
        r, mass = edges[1:], central + np.cumsum(values * np.diff(volume(edges)))
        whole = cls(r * LENGTH, mass * MASS, virial_radius, virial_mass, **kwargs)
        if central_mass is None:
            shells.warn_of_central_mass(central, r, mass, whole._virial_radius)
        count = shells.complete_shells(values)
        return whole._with_points(r[:count], mass[:count])

    @classmethod
    def from_particles(
        cls,
        positions: u.Quantity,
        masses: u.Quantity,
        center: u.Quantity | None = None,
        *,
        box_size: u.Quantity | None = None,
        virial_radius: u.Quantity | None = None,
        **kwargs: Any,
    ) -> Self:
        """The profile of particles, on the paper's grid from 0.001 to nearly 3 Rv.

        Parameters
        ----------
        positions : `~astropy.units.Quantity`
            Physical coordinates, of shape (n, 3). They are not copied.
        masses : `~astropy.units.Quantity`
            One mass, or one for each particle.
        center : `~astropy.units.Quantity`, optional
            By default that of the dominant halo, found with a shrinking sphere.
        box_size : `~astropy.units.Quantity`, optional
            The side of the box, if it is periodic.
        virial_radius, **kwargs
            See `HaloProfile`.

        Examples
        --------
        >>> mock = dp.sample_particles(dp.NFW(1e12 * u.Msun, 10), 100_000, seed=1)
        >>> profile = dp.HaloProfile.from_particles(mock["position"], mock["mass"])
        >>> print(f"{profile.virial_radius:.0f}")
        212 kpc
        """
        particles = Particles.from_quantities(positions, masses, box_size)
        return cls._measure(particles, [], center, virial_radius, **kwargs)

    @classmethod
    def _measure(
        cls,
        particles: Particles,
        baryons: list[Particles],
        center: u.Quantity | None = None,
        virial_radius: u.Quantity | None = None,
        virial_mass: u.Quantity | None = None,
        *,
        name: str = "",
        **definition: Any,
    ) -> Self:
        """`from_particles`, with ``baryons`` that count towards the virial radius only."""
        virial = Virial(**definition)
        middle = find_center(particles) if center is None else to_value(center, LENGTH, "center")
        if middle.shape != (3,) or not np.isfinite(middle).all():
            raise ValueError(f"center = {center} is not allowed: it must be three finite lengths")
        if virial_radius is not None:
            size = to_positive(virial_radius, LENGTH, "virial_radius")
        elif virial_mass is not None:
            size = virial.radius(to_positive(virial_mass, MASS, "virial_mass"))
        else:
            total = spherical_overdensity([particles, *baryons], middle, virial)
            size, virial_mass = virial.radius(total), None if baryons else total * MASS
        if particles.box is not None and size > particles.box / 2:
            raise ValueError(
                f"the virial radius, {size:g} kpc, is over half of box_size = "
                f"{particles.box:g} kpc; check the units"
            )

        mass, number = count_shells(particles, middle, size)
        r = size * np.exp(GRID)
        whole = cls(r * LENGTH, mass * MASS, size * LENGTH, virial_mass, name=name, **definition)
        whole._center, whole._counts = frozen(middle.copy()), (r, number)
        # Past the last particle, or half-way round the box, the shells are not complete.
        complete = (number < number[-1]) & (r < (particles.box or np.inf) / 2)
        return whole._with_points(r[complete], mass[complete])

    def _with_points(self, radius: Array, mass: Array) -> Self:
        """The same halo, measured at other radii."""
        keywords: dict[str, Any] = self._virial.keywords | {"name": self.name}
        other = type(self)(
            radius * LENGTH, mass * MASS, self.virial_radius, self.virial_mass, **keywords
        )
        other._center, other._counts = self._center, self._counts
        return other

    def resample(self) -> Self:
        """The profile on the paper's grid, 35 points a decade, by monotonic interpolation.

        A fit weighs each point alike, so on linear bins it would all but ignore the centre.
        """
        grid = grid_within(self._t[0], self._t[-1])
        mass = np.exp(PchipInterpolator(self._t, np.log(self._mass))(grid))
        return self._with_points(self._virial_radius * np.exp(grid), mass)

    def __len__(self) -> int:
        return len(self._radius)

    def __repr__(self) -> str:
        return (
            f"<HaloProfile {self.name + ': ' if self.name else ''}{len(self)} points, "
            f"virial_radius={self.virial_radius:.5g}, virial_mass={self.virial_mass:.4g}>"
        )

    @property
    def _t(self) -> Array:
        return np.log(self._radius / self._virial_radius)

    @property
    def radius(self) -> u.Quantity:
        """The radii of the points, rising."""
        return self._radius << LENGTH

    @property
    def enclosed_mass(self) -> u.Quantity:
        """The mass inside each radius."""
        return self._mass << MASS

    @property
    def virial_radius(self) -> u.Quantity:
        """The virial radius Rv."""
        return self._virial_radius * LENGTH

    @property
    def virial_mass(self) -> u.Quantity:
        """The mass inside the virial radius."""
        return self._virial_mass * MASS

    @property
    def center(self) -> u.Quantity | None:
        """The centre, for a profile measured from particles."""
        return None if self._center is None else self._center << LENGTH

    @property
    def mean_density(self) -> u.Quantity:
        """The mean density inside each radius."""
        return mean_density(self._mass, self._radius) << DENSITY

    @property
    def circular_velocity(self) -> u.Quantity:
        """The speed of a circular orbit at each radius."""
        return circular_velocity(self._mass, self._radius) << VELOCITY

    @cached_property
    def mean_density_slope(self) -> Array:
        """The smoothed slope of the mean density, positive when it falls."""
        return frozen(np.minimum(3 - smooth_derivative(self._t, np.log(self._mass)), 3))

    @property
    def density(self) -> u.Quantity:
        """The local density, from the smoothed derivative of the mass."""
        share = 1 - self.mean_density_slope / 3
        return self.mean_density * np.where(share > 1e-12, share, 0)

    @cached_property
    def density_slope(self) -> Array:
        """The smoothed slope of the local density; NaN where there is no matter."""
        density, slope = self.density.value, np.full(len(self), np.nan)
        filled = density > 0
        slope[filled] = -smooth_derivative(self._t[filled], np.log(density[filled]))
        return frozen(slope)

    @cached_property
    def s1(self) -> float:
        """The slope of the mean density at 0.015 Rv; NaN if the points do not reach it."""
        return float(inner_slope(self._t, np.log(self._mass), np.ones(len(self), bool)))
