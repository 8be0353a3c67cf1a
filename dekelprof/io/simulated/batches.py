"""Many haloes in batches of arrays, read only when they are asked for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ...data import HaloProfile
from ...data.points import is_logarithmic
from ...units import LENGTH, MASS
from ...virial import Virial
from ..entries import Entry
from ..files import kind_of, stem
from ..tables.formats import open_sheets
from .ahf import count_haloes
from .binned import Binned, holds_particles
from .options import HaloOptions
from .profiles import finders_of, on_paper_grid, profile_entries
from .snapshots import is_snapshot

#: Haloes in a batch: of stacked arrays, and of those that are read one by one.
STACKED, SINGLY = 50_000, 500


@dataclass
class Batch:
    """The first four arguments of `fit_catalog`, for some haloes."""

    names: list[str]
    arrays: list[Any]
    virial: Virial
    redshifts: Any
    #: Why a halo could not be read, by row.
    faults: dict[int, str] = field(default_factory=dict)


#: A function that reads a batch, and the fraction of the whole that ends with it.
Batches = Iterator[tuple[Callable[[], Batch], float]]


def _gather(entries: Iterable[Entry[HaloProfile]], options: HaloOptions) -> Batch:
    names, profiles, faults = [], {}, {}
    for row, entry in enumerate(entries):
        names.append(entry.name)
        try:
            profiles[row] = on_paper_grid(entry.load())
        except (ValueError, OSError) as error:
            faults[row] = str(error)
    radius, mass = np.full((2, len(names), max(map(len, profiles.values()), default=2)), np.nan)
    size, total, redshift = np.full((3, len(names)), np.nan)
    virial = options.virial({})
    for row, profile in profiles.items():
        radius[row, : len(profile)], mass[row, : len(profile)] = profile._radius, profile._mass
        size[row], total[row], virial = (
            profile._virial_radius,
            profile._virial_mass,
            profile._virial,
        )
        redshift[row] = virial.redshift
    arrays = [radius << LENGTH, mass << MASS, size << LENGTH, total << MASS]
    return Batch(names, arrays, virial, redshift, faults)


def _entries_or_fault(path: Path, options: HaloOptions) -> Iterator[Entry[HaloProfile]]:
    """A file's haloes; if it cannot be read, one that says why."""

    def fail(error: Exception) -> HaloProfile:
        raise error

    try:
        for entry in profile_entries(path, options):
            yield (
                entry
                if entry.name == stem(path)
                else replace(entry, name=f"{stem(path)}/{entry.name}")
            )
    except (ValueError, OSError) as error:
        yield Entry(stem(path), partial(fail, error))


def input_files(path: Path, options: HaloOptions, output: Path) -> list[Path]:
    """The file, or those of a folder that may hold profiles."""
    if not path.is_dir():
        return [path]
    others = [Path(other).resolve() for other in (output, options.properties) if other]
    files = [
        file
        for file in sorted(path.iterdir())
        if file.is_file()
        and not file.name.startswith(".")
        and "AHF_halos" not in file.name
        and file.resolve() not in others
    ]
    if not files:
        raise ValueError("the folder has no files")
    return files


def folder_batches(files: list[Path], options: HaloOptions) -> Batches:
    """The haloes of many files."""
    for start in range(0, len(files), SINGLY):
        entries = chain.from_iterable(
            _entries_or_fault(f, options) for f in files[start : start + SINGLY]
        )
        yield partial(_gather, entries, options), (start + SINGLY) / len(files)


def _stacked(binned: Binned, rows: slice) -> Batch:
    arrays = [binned.radii(rows), binned.enclosed_mass(rows)]
    for role in ("virial_radius", "virial_mass"):
        listed = binned.extent.get(role)
        if listed is not None and listed.column.shape == (1,):
            arrays.append(listed[:][0])
        else:
            arrays.append(getattr(binned.options, role) if listed is None else listed[rows])
    virial = binned.finder.virial
    return Batch(binned.names(rows), arrays, virial, virial.redshift)


def _ready_to_fit(binned: Binned) -> bool:
    """Whether stacked profiles can skip being measured one by one."""
    has_radius = "virial_radius" in binned.extent or binned.options.virial_radius is not None
    if not (binned.stacked and has_radius) or binned.role == "density":
        return False
    return all(map(is_logarithmic, np.atleast_2d(binned.radii(slice(20)).value)))


def file_batches(path: Path, options: HaloOptions) -> Batches:
    """The haloes of one file."""
    kind = kind_of(path)
    if kind == "fits" or (kind == "hdf5" and not is_snapshot(path)):
        with open_sheets(path) as sheets:
            finder, *others = finders_of(sheets, options)
            if not (others or options.properties or holds_particles(finder)) and _ready_to_fit(
                binned := Binned(finder, options)
            ):
                count = binned.measure.column.shape[0]
                for start in range(0, count, STACKED):
                    yield (
                        partial(_stacked, binned, slice(start, start + STACKED)),
                        (start + STACKED) / count,
                    )
                return

    count = count_haloes(path) if kind == "ahf" else sum(1 for _ in profile_entries(path, options))
    entries = profile_entries(path, options)
    for start in range(0, count, SINGLY):
        some = islice(entries, SINGLY)
        yield partial(_gather, some, options), (start + SINGLY) / count
        for _ in some:  # pass over a batch that was not asked for
            pass
    next(entries, None)  # let the reader say what it finds at the end
