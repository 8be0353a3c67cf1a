"""Every halo that a finder lists, measured in a snapshot that need not fit in memory."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._typing import Array
from ...data import HaloProfile
from ...data.haloes import BLOCK, FIRST_GUESS, misses_the_peaks
from ...data.neighbours import Block, Share
from ...data.particles import AT_RV, Particles
from ...data.profile import with_counts
from ...data.reading import traced
from ...data.survey import AT_ONCE, Counts, Job, Kind, Survey, find_subhaloes
from ...exceptions import RefusalError, warn
from ...fitting.simulated.cluster import in_order
from ...flags import BIT, from_bits, to_bits
from ...progress import progress_bar
from ...units import LENGTH, MASS, check
from ..entries import Entry
from ..output.parts import Parts
from .finders import ROLES, read_catalog
from .options import HaloOptions
from .snapshots import Snapshot

_FEWEST = 100
#: Bins with fewer are not fitted. A finder centres on a particle, which would pass for a cusp.
_FEWEST_INSIDE = 10
#: Saving a running sum may take a tenth of the time.
_WORK_A_SAVE = 10
#: An array of positions, the masses that go with it, and some of its rows.
_Stretch = tuple[Any, Any, slice]


def _work(job: Job, stretches: list[_Stretch], *units: Any) -> tuple[Share, int]:
    """Read a block and do a job on it; the number of particles dropped comes second."""
    positions = np.concatenate([store[rows] for store, _, rows in stretches], dtype=float)
    masses: Any = stretches[0][1]
    if not all(isinstance(each, float) and each == masses for _, each, _ in stretches):
        masses = np.concatenate(
            [
                np.full(rows.stop - rows.start, each) if isinstance(each, float) else each[rows]
                for _, each, rows in stretches
            ]
        )
    block = Block(Particles(positions, masses, *units))
    return job(block), block.dropped


class _InFiles(Survey):
    """A snapshot, read anew for each pass, by this process or a client's workers."""

    def __init__(self, snapshot: Snapshot, parts: Parts | None, client: Any) -> None:
        super().__init__(snapshot.virial, snapshot.box, snapshot.softening)
        self._snapshot, self._parts, self._client, self._passes = snapshot, parts, client, 0

    def _blocks(self, kind: Kind) -> list[list[_Stretch]]:
        snapshot, room = self._snapshot, 0
        types = {"dark": snapshot.dark, "unclear": snapshot.unclear}.get(
            kind, [*snapshot.dark, *snapshot.others]
        )
        blocks: list[list[_Stretch]] = []
        for part in (part for part in snapshot.parts if part.type in types):
            for start in range(0, count := part.positions.shape[0], BLOCK):
                rows = slice(start, min(start + BLOCK, count))
                if rows.stop - start > room:
                    blocks.append([])
                    room = BLOCK
                blocks[-1].append((part.positions, part.masses, rows))
                room -= rows.stop - start
        return blocks

    def shares(self, job: Job, kind: Kind, skip: int = 0) -> Iterator[Share]:
        snapshot, blocks, dropped = self._snapshot, self._blocks(kind), 0
        units = snapshot.length_unit, snapshot.mass_unit, snapshot.box
        tasks = (partial(_work, job, block, *units) for block in blocks[skip:])
        with progress_bar("Measuring", self._parts is not None and skip < len(blocks)) as report:
            for done, (share, lost) in enumerate(in_order(tasks, self._client), skip + 1):
                yield share
                dropped += lost
                report(done / len(blocks))
        if dropped:
            warn(f"dropped {dropped} particles that are NaN or infinite")

    def total(self, job: Job, kind: Kind, shape: tuple[int, ...]) -> Array:
        if (parts := self._parts) is None:
            return super().total(job, kind, shape)
        self._passes += 1
        key, due = f"pass{self._passes}", 0.0
        total, skip = np.zeros(shape), 0
        if key in parts:
            total, skip = parts.arrays(key)["total"], parts.info(key)["blocks"]
        last = len(self._blocks(kind))
        for done, (rows, values) in enumerate(self.shares(job, kind, skip), skip + 1):
            total[rows] += values
            if (start := time.monotonic()) >= due or done == last:
                parts.save(key, {"total": total}, {"blocks": done})
                due = start + _WORK_A_SAVE * (time.monotonic() - start)
        return total


@dataclass(frozen=True)
class Measured:
    """Some of the haloes: their counts, the masses to fit, and why any cannot be fitted."""

    names: Array
    centers: Array
    virial_radius: Array
    counts: Counts
    mass: Array
    flags: Array
    faults: dict[int, str]


class ListedHaloes:
    """A snapshot with its catalogue. Making one checks both, and reads no particles."""

    def __init__(
        self, path: Path, options: HaloOptions, parts: Parts | None = None, client: Any = None
    ) -> None:
        inapplicable = ("central_mass", "center", "virial_radius", "virial_mass")
        options.refuse(
            "a catalogue", *inapplicable, roles=("position", "mass", *ROLES), listed=True
        )
        self.fewest = _FEWEST if options.min_particles is None else options.min_particles
        check(self.fewest >= 0, "min_particles", self.fewest, "it cannot be negative")
        self.snapshot = snapshot = Snapshot(path, options)
        if snapshot.box is None and snapshot.run.is_cosmological:
            raise ValueError("the snapshot is cosmological, but states no box; pass box_size")
        self.listed = read_catalog(Path(options.properties or ""), snapshot)
        self._survey, self._options = _InFiles(snapshot, parts, client), options
        self._finds_radii = options.find_radii or self.listed.virial_radius is None
        state = snapshot.reading.state
        state("centers", "refined" if options.refine_centers else "the finder's")
        state("radii", "found, with all particles" if self._finds_radii else "the finder's")
        state("softening", f"{snapshot.softening:.4g} kpc".replace("nan kpc", "not stated"))
        first = "the converged radius" if options.converged_only else f"{_FEWEST_INSIDE} particles"
        state("bins", f"from {first} to 1.4 Rv")

    def __len__(self) -> int:
        return len(self.listed.names)

    @cached_property
    def _located(self) -> tuple[Array, Array, Array]:
        """The centres, the virial radii, and the flags that follow from the list alone."""
        snapshot, listed = self.snapshot, self.listed
        each = next(part.masses for part in snapshot.parts if part.type in snapshot.dark)
        each = snapshot.mass_unit * float(
            each if isinstance(each, float) else np.median(each[:1000])
        )
        radius = np.full(len(self), snapshot.virial.radius(FIRST_GUESS * each))
        for known in (listed.size, listed.virial_radius):
            if known is not None:
                radius = np.where(known > 0, known, radius)
        if not self._finds_radii:
            radius = np.asarray(listed.virial_radius)
        centers, radius = self._survey.locate(
            listed.centers,
            np.where(np.isfinite(listed.centers).all(axis=1), radius, np.nan),
            self._finds_radii,
            each if self._options.refine_centers else None,
        )
        subhalo = listed.subhalo | find_subhaloes(centers, radius, snapshot.box)
        flags = to_bits({"subhalo": subhalo, "contaminated": listed.contaminated})
        return centers, radius, flags | sum(BIT[word] for word in snapshot.reading.flags)

    def _fault(self, center: Array, radius: float, number: float) -> str:
        if not np.isfinite(center).all():
            return "the finder gives it no centre"
        if not radius > 0:
            return (
                "the density is nowhere that of the mass definition"
                if self._finds_radii
                else "the finder gives it no virial radius"
            )
        return (
            f"too few particles: {number:.0f} in Rv, of the {self.fewest} that min_particles asks"
        )

    def measured(self) -> Iterator[Measured]:
        """The haloes in the finder's order, at most `AT_ONCE` at a time."""
        for start in range(0, len(self), AT_ONCE):
            rows = slice(start, start + AT_ONCE)
            centers, radius, flags = (array[rows] for array in self._located)
            counts = self._survey.counts(centers, radius)
            judged = (radius > 0) | self._finds_radii
            if not start and (message := misses_the_peaks(counts.is_peak[judged], radius[judged])):
                raise RefusalError(f"{message}; if so, pass units={{'center': UNIT}}")
            number = counts.number[:, AT_RV]
            unfit = number < max(self.fewest, 1)
            faults = {
                row: self._fault(centers[row], radius[row], number[row])
                for row in np.flatnonzero(unfit).tolist()
            }
            mass = np.where(unfit[:, None] | (counts.number < _FEWEST_INSIDE), np.nan, counts.mass)
            if self._options.converged_only:
                mass[~(counts.radius >= counts.converged_radius[:, None])] = np.nan
            flags = flags | counts.flags * ~unfit
            if self.snapshot.run.is_cosmological:  # there, such types are a zoom's outskirts
                flags |= BIT["contaminated"] * (flags & BIT["unclear_types"] > 0)
            yield Measured(self.listed.names[rows], centers, radius, counts, mass, flags, faults)

    def _profile(self, some: Measured, row: int) -> HaloProfile:
        if row in some.faults:
            raise ValueError(some.faults[row])
        counts, known, reading = some.counts, some.mass[row] > 0, self.snapshot.reading.copy()
        profile = HaloProfile(
            counts.radius[row, known] * LENGTH,
            some.mass[row, known] * MASS,
            some.virial_radius[row] * LENGTH,
            counts.mass[row, AT_RV] * MASS,
            name=str(some.names[row]),
            particle_mass=counts.particle_mass[row] * MASS,
            **self.snapshot.virial.keywords,
        )
        reading.flag(*from_bits(some.flags[row]))
        reading.state("particles", f"{counts.number[row, AT_RV]:.0f} dark inside Rv")
        reading.state("converged_radius", f"{counts.converged_radius[row]:.4g} kpc", "measured")
        profile = with_counts(profile, some.centers[row], counts.radius[row], counts.number[row])
        return traced(profile, reading)

    def entries(self) -> Iterator[Entry[HaloProfile]]:
        """The haloes, one by one."""
        for some in self.measured():
            for row, name in enumerate(some.names.tolist()):
                yield Entry(name, partial(self._profile, some, row))
