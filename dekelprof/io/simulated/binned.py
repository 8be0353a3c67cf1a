"""Haloes from a sheet: binned profiles of one or many, or a list of particles."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from astropy.constants import G

from ...data import HaloProfile
from ...data.particles import Particles
from ...units import DENSITY, LENGTH, MASS, VELOCITY, to_positive
from ...virial import volume
from ..entries import Entry
from ..tables.sheet import Field, Finder
from .options import HaloOptions

#: What a binned profile can be given as, from the most direct on.
_MEASURES = {
    "enclosed_mass": MASS,
    "mean_density": DENSITY,
    "density": DENSITY,
    "circular_velocity": VELOCITY,
}
EXTENT = {"virial_radius": LENGTH, "virial_mass": MASS}
BINNED_ROLES = ("name", "radius", *_MEASURES, *EXTENT)
_PARTICLE_ROLES = ("position", "x", "y", "z", "mass")


def _measure(finder: Finder) -> tuple[str, Field]:
    """The column that holds the profile, and what it is."""
    for roles in (finder.columns, finder.units, _MEASURES):
        for role in (role for role in _MEASURES if role in roles):
            column = finder.find(role)
            if column is None and role in finder.units and _MEASURES[role] == DENSITY:
                column = finder.find("any_density")
            if column is not None:
                return role, finder.field(role, column, _MEASURES[role])
    if vague := finder.candidates("any_density"):
        key = vague[0].heading
        raise ValueError(
            f"column {key!r} may be the density of a shell or the mean inside the radius; pass "
            f"columns={{'density': {key!r}}} or columns={{'mean_density': {key!r}}}"
        )
    raise ValueError(
        f"{finder.missing('enclosed_mass')}; or likewise for 'density' or 'mean_density'"
    )


class Binned:
    """The binned profiles in a sheet."""

    def __init__(self, finder: Finder, options: HaloOptions) -> None:
        options.refuse(
            "a binned profile", "center", "box_size", "particle_mass", roles=BINNED_ROLES
        )
        self.finder, self.options = finder, options
        self.radius = finder.required("radius", LENGTH)
        self.role, self.measure = _measure(finder)
        if self.role != "density":
            options.refuse(f"a table of {self.role}", "central_mass", roles=BINNED_ROLES)
        self.extent = {
            role: field
            for role, unit in EXTENT.items()
            if getattr(options, role) is None and (field := finder.optional(role, unit))
        }
        #: Whether the profile has a row a halo, and a column a bin.
        self.stacked = len(self.measure.column.shape) == 2

    def radii(self, rows: Any) -> Any:
        """The radii that go with some rows of the profile."""
        shared = self.stacked and len(self.radius.column.shape) == 1
        return self.radius[slice(None) if shared else rows]

    def enclosed_mass(self, rows: Any) -> Any:
        """Some rows of any profile but one of shells, as masses."""
        values = self.measure[rows]
        if self.role == "circular_velocity":
            return values * np.abs(values) * self.radii(rows) / G
        return values * volume(self.radii(rows)) if self.role == "mean_density" else values

    def _load(self, name: str, rows: Any, listed: dict[str, Any]) -> HaloProfile:
        arguments = {role: getattr(self.options, role) for role in EXTENT}
        for role, field in self.extent.items():
            values = np.unique(field[slice(None) if field.column.shape == (1,) else rows])
            if values.size != 1:
                raise ValueError(
                    f"column {field.column.heading!r} has {values.size} values for one halo"
                )
            arguments[role] = values[0]
        arguments |= {
            role: value for role, value in listed.items() if getattr(self.options, role) is None
        }
        arguments |= {"name": name, **self.finder.virial.keywords}
        if self.role == "density":
            central = self.options.central_mass
            return HaloProfile.from_density(
                self.radii(rows), self.measure[rows], central_mass=central, **arguments
            )
        return HaloProfile(self.radii(rows), self.enclosed_mass(rows), **arguments)

    def names(self, rows: slice) -> list[str]:
        """The names of some haloes of a stacked profile."""
        column = self.finder.find("name")
        return (
            column.labels(rows)
            if column
            else list(map(str, range(self.measure.column.shape[0])[rows]))
        )

    def entries(self, name: str, look_up: Any) -> Iterator[Entry[HaloProfile]]:
        """Each halo; ``look_up`` gives the extent that a table of properties lists for a name."""

        def entry(name: str, rows: Any) -> Entry[HaloProfile]:
            return Entry(name, lambda: self._load(name, rows, look_up(name)))

        if self.stacked:
            for row in range(self.measure.column.shape[0]):
                yield entry(self.names(slice(row, row + 1))[0], row)
            return
        groups = self.finder.groups()
        if groups is None:
            yield entry(name, slice(None))
        else:
            yield from (entry(label, rows) for label, rows in groups.items())


def holds_particles(finder: Finder) -> bool:
    """Whether a sheet lists positions."""
    if "radius" in finder.columns:
        return False
    return bool(finder.candidates("position")) or all(finder.candidates(axis) for axis in "xyz")


def _load_particles(finder: Finder, options: HaloOptions, name: str) -> HaloProfile:
    options.refuse("particles", "properties", "central_mass", roles=_PARTICLE_ROLES)
    if column := finder.find("position") if "x" not in finder.columns else None:
        field = finder.field("position", column, LENGTH)
        positions, unit = _plain(field), field.unit.to(LENGTH)
    else:
        fields = [
            finder.field(a if a in finder.units else "position", finder.candidates(a)[0], LENGTH)
            for a in "xyz"
        ]
        positions, unit = np.column_stack([field[:].to_value(LENGTH) for field in fields]), 1.0

    masses: Any
    if options.particle_mass is not None:
        masses, mass_unit = 1.0, to_positive(options.particle_mass, MASS, "particle_mass")
    elif weights := finder.optional("mass", MASS):
        masses, mass_unit = _plain(weights), weights.unit.to(MASS)
        masses = masses[0] if masses.shape == (1,) else masses
    else:
        raise ValueError(f"the particles have no masses: {finder.describe()}; pass particle_mass")
    box = None if options.box_size is None else to_positive(options.box_size, LENGTH, "box_size")
    extent = options.center, options.virial_radius, options.virial_mass
    particles = Particles(positions, masses, unit, mass_unit, box)
    return HaloProfile._measure(particles, [], *extent, name=name, **finder.virial.keywords)


def _plain(field: Field) -> Any:
    """A field's numbers, left in the file if they need no change."""
    store = field.column.store
    return field[:].value if field.base or np.ma.is_masked(store) else store


def particle_entry(finder: Finder, options: HaloOptions, name: str) -> Entry[HaloProfile]:
    """The dominant halo among a sheet's particles."""
    return Entry(name, partial(_load_particles, finder, options, name))
