"""A halo from a table or plain arrays of particles."""

from typing import Any

import numpy as np

from ...data import HaloProfile
from ...data.particles import Particles
from ...data.profile import measure
from ...data.reading import traced
from ...exceptions import Problems
from ...units import LENGTH, MASS, to_positive
from ..tables.finder import Field, Finder
from .options import HaloOptions

_ROLES = ("position", "x", "y", "z", "mass")


def holds_particles(finder: Finder, options: HaloOptions) -> bool:
    """Whether a sheet lists the positions of particles, and not the centres of profiles."""
    if "radius" in finder.columns:
        return False
    if not (finder.plays("position") or all(map(finder.plays, "xyz"))):
        return False
    if {"position", "x"} & set(finder.columns) or options.particle_mass is not None:
        return True
    place = finder.candidates("position" if finder.plays("position") else "x")[0]
    binned = any(len(c.shape) == 2 and c.shape[1] > 3 for c in finder.sheet.columns)
    if not (radii := finder.candidates("radius")):
        return not binned or any(len(c.shape) == 1 for c in finder.candidates("mass"))
    some = np.asarray(place.store[:100])
    repeated = 2 * len(np.unique(some, axis=0)) <= len(some)
    return not (binned or repeated or radii[0].shape != place.shape[:1])


def _plain(field: Field) -> Any:
    """A field's numbers, left in the file if they need no change."""
    store = field.column.store
    return (
        field.numbers() if field.base or field.column.convert or np.ma.is_masked(store) else store
    )


def positions_in(finder: Finder) -> tuple[Any, float]:
    """An array of shape (n, 3), and its unit in kpc."""
    if column := finder.find("position", LENGTH) if "x" not in finder.columns else None:
        field = finder.field("position", column, LENGTH)
        return _plain(field), field.unit.to(LENGTH)
    columns = []
    for axis in "xyz":
        field = finder.field(
            axis if axis in finder.units else "position", finder.candidates(axis)[0], LENGTH
        )
        columns.append(field[:].to_value(LENGTH))
    return np.column_stack(columns), 1.0


def _masses(finder: Finder, options: HaloOptions) -> tuple[Any, float]:
    if options.particle_mass is not None:
        finder.reading.state("mass", f"{options.particle_mass:g}", "option")
        return 1.0, to_positive(
            finder.virial.without_h(options.particle_mass), MASS, "particle_mass"
        )
    if not (field := finder.optional("mass", MASS)):
        raise ValueError(f"the particles have no masses: {finder.describe()}; pass particle_mass")
    masses = _plain(field)
    return masses[0] if masses.shape == (1,) else masses, field.unit.to(MASS)


def particle_profile(finder: Finder, options: HaloOptions, name: str) -> HaloProfile:
    """The most massive halo among a sheet's particles."""
    options.refuse("a table of particles", "properties", "central_mass", "dark_types", roles=_ROLES)
    problems = Problems()
    with problems:
        positions, length_unit = positions_in(finder)
    with problems:
        masses, mass_unit = _masses(finder, options)
    problems.raise_any(finder.reading)
    particles = Particles(positions, masses, length_unit, mass_unit, options.box(finder.virial))
    extent = options.center, options.virial_radius, options.virial_mass
    return traced(
        measure([particles], [], *extent, name=name, **finder.virial.keywords), finder.reading
    )
