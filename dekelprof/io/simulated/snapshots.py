"""A snapshot of a simulation, whatever its format and however many its pieces."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._typing import Real
from ...data import HaloProfile
from ...data.particles import AT_RV, Particles, count_shells
from ...data.profile import measure, measured
from ...data.reading import Reading, traced
from ...data.survey import UNCLEAR_SHARE
from ...exceptions import Problems, warn
from ...units import LENGTH, MASS, to_positive
from ..entries import Entry
from ..files import kind_of, open_hdf5, stem
from ..tables.unit_text import notation_of
from .conventions import Run, parameters_beside
from .gadget import Part, Piece, all_pieces, binary_layout, binary_piece, first_piece, hdf5_piece
from .options import HaloOptions
from .tipsy import pynbody_piece

_ROLES = {"position": LENGTH, "mass": MASS}
_GAS, _STARS, _NEUTRINOS = 0, 4, 6
#: Arrays that only black holes, sinks or stars have.
_NOT_DARK = ("BH_", "Subgrid", "Sink", "StellarFormation", "GFM_", "Metal")


def _kind(path: Path) -> str | None:
    """ "hdf5", "binary" for Gadget's, "pynbody", or None for what is no snapshot."""
    kind = kind_of(path)
    if kind == "hdf5":
        with open_hdf5(path) as file:
            counted = "Header" in file and "NumPart_ThisFile" in file["Header"].attrs
            has_types = "Header" in file and any(key.startswith("PartType") for key in file)
            return (
                kind
                if has_types or (counted and len(set(file) & {"Group", "Subhalo", "SO"}) == 0)
                else None
            )
    if kind == "binary":
        return kind if binary_layout(path) else "pynbody"
    return None


_READERS = {"hdf5": hdf5_piece, "binary": binary_piece, "pynbody": pynbody_piece}


def _total(piece: Piece) -> Any:
    low = np.atleast_1d(piece.attributes.get("NumPart_Total", 0)).astype(np.int64)
    high = np.atleast_1d(piece.attributes.get("NumPart_Total_HighWord", 0)).astype(np.int64)
    return low + np.where(low < 2**32, np.resize(high, low.shape) << 32, 0)


def _files(path: Path, piece: Piece) -> list[Path]:
    def is_whole() -> bool:
        is_cutout = any(key.startswith("Cutout") for key in piece.attributes)
        return is_cutout or all(_total(piece)[p.type] == p.positions.shape[0] for p in piece.parts)

    count = 1 if piece.attributes.get("Virtual") else piece.attributes.get("NumFilesPerSnapshot", 1)
    return all_pieces(path, int(count), is_whole)


def snapshot_files(path: Path) -> list[Path]:
    """The pieces of the snapshot that a path stands for; none if it is no snapshot."""
    if (first := first_piece(path)) is None or (kind := _kind(first)) is None:
        return []
    files = [first] if kind == "pynbody" else _files(first, _READERS[kind](first))
    return [] if path.is_dir() and len(files) == 1 else files


class Snapshot:
    """The particles of a snapshot, still in their files, with their units and their natures."""

    def __init__(self, path: Path, options: HaloOptions) -> None:
        self.files, self.options, self.reading = snapshot_files(path), options, Reading()
        kind = str(_kind(self.files[0]))
        pieces = [_READERS[kind](file) for file in self.files]
        self.parts: list[Part] = [part for piece in pieces for part in piece.parts]
        self.counts: Counter[int] = Counter()
        for part in self.parts:
            self.counts[part.type] += part.positions.shape[0]
        self._check_pieces(pieces)
        self.name = (
            stem(self.files[0])
            if len(pieces) == 1
            else self.files[0].name.removesuffix(".hdf5").removesuffix(".h5").rpartition(".")[0]
        )
        described = {key: value for piece in pieces for key, value in piece.described.items()}
        self.run = Run(pieces[0].attributes)
        if kind != "pynbody" and self.run.unit("mass") is None:
            file, parameters = parameters_beside(self.files[0])
            if file:
                self.run = Run(parameters | pieces[0].attributes)
                self.reading.state("parameters", file.name, "file")
        label = {"hdf5": "HDF5", "binary": "Gadget's binary", "pynbody": "through pynbody"}[kind]
        nature = "cosmological" if self.run.is_cosmological else "isolated"
        self.reading.state("format", f"snapshot, {label}, {nature}")
        self.reading.state("pieces", len(pieces))
        self.virial = options.virial(
            described.get("dekelprof") or self.run.background, self.reading
        )
        problems = Problems()
        self.length_unit, self.mass_unit = (
            self._unit(role, described.get(role), problems) for role in _ROLES
        )
        with problems:
            self._sort_types(
                {kind: names for piece in pieces for kind, names in piece.arrays.items()}
            )
        problems.raise_any(self.reading)
        if "assumed_units" in self.reading.flags:
            warn(
                f"the snapshot states no units, so positions are taken to be "
                f"{self.reading['position']} "
                f"and masses {self.reading['mass']}; if that is wrong, pass units"
            )
        self.box = self._box()
        self.softening = self.run.softening(self.length_unit)

    def _check_pieces(self, pieces: list[Piece]) -> None:
        if len(pieces) == 1:
            return
        for file, piece in zip(self.files, pieces, strict=True):
            if piece.attributes.get("Time") != pieces[0].attributes.get("Time"):
                raise ValueError(f"{file.name} is of another time than {self.files[0].name}")
        total = _total(pieces[0])
        for kind, count in self.counts.items():
            if total.any() and count != total[kind] and count != total[kind] % 2**32:
                raise ValueError(
                    f"the pieces hold {count} particles of type {kind}, but their header counts "
                    f"{total[kind]}; are they of one snapshot?"
                )

    def _unit(self, role: str, described: dict[str, Any] | None, problems: Problems) -> float:
        options = self.options
        if role in options.units:
            self.reading.state(role, f"in {options.units[role]}", "option")
            unit = notation_of(options.units[role]).physical(self.virial, options.comoving)
            return to_positive(1 * unit, _ROLES[role], role)
        if size := self.run.unit(role, described):
            self.reading.state(
                role, f"in {size:.6g} {'kpc' if role == 'position' else 'Msun'}", "file"
            )
            return size
        if remedy := self.run.attributes.get("no units"):
            problems.add(
                f"the snapshot does not state the unit of {role}: {remedy}; pass "
                f"units={{{role!r}: UNIT}}"
            )
            return np.nan
        size, name = self.run.usual_unit(role)
        self.reading.state(role, f"in {name}", "default")
        self.reading.flag("assumed_units")
        return size

    def _sort_types(self, arrays: dict[int, list[str]]) -> None:
        given, present = self.options.dark_types, sorted(self.counts)
        wanted = (1,) if given is None else tuple(np.atleast_1d(given).tolist())
        if not wanted or not all(isinstance(kind, int) and 0 <= kind < 10 for kind in wanted):
            raise ValueError(
                f"dark_types = {given!r} is not allowed: it must list types, as in (1, 2)"
            )
        counted = ", ".join(f"{self.counts[kind]} of type {kind}" for kind in present) or "none"
        #: The types that are dark matter, the others that gravitate, and those of them that may be
        #: dark.
        self.dark = [kind for kind in present if kind in wanted]
        if not self.dark:
            raise ValueError(
                f"the snapshot has no dark-matter particles: it has {counted}; pass dark_types"
            )
        massless = {p.type for p in self.parts if isinstance(p.masses, float) and not p.masses}
        if massless & set(self.dark) and self.options.particle_mass is None:
            raise ValueError("the snapshot gives its dark particles no mass; pass particle_mass")
        if self.options.particle_mass is not None:
            if not massless & set(self.dark):
                raise ValueError(
                    "the option particle_mass does not apply to this snapshot; leave it out"
                )
            each = to_positive(
                self.virial.without_h(self.options.particle_mass), MASS, "particle_mass"
            )
            self.parts = [
                p._replace(masses=each / self.mass_unit)
                if p.type in massless & set(self.dark)
                else p
                for p in self.parts
            ]
        self.others = [k for k in present if k not in (*wanted, _NEUTRINOS, *massless)]
        self.unclear = [
            kind
            for kind in self.others
            if given is None
            and kind not in (_GAS, _STARS)
            and not any(name.startswith(_NOT_DARK) for name in arrays.get(kind, ()))
        ]
        self.reading.state("types", counted)
        self.reading.state(
            "dark_types", ", ".join(map(str, wanted)), "default" if given is None else "option"
        )

    def _box(self) -> Real | None:
        """An isolated run may state a box that it does not use."""
        if (box := self.options.box(self.virial)) is not None:
            self.reading.state("box", f"{box:.6g} kpc", "option")
            return box
        side = self.run.box
        if np.any(side) and not self.run.is_cosmological:
            some = next(part for part in self.parts if part.type in self.dark).positions[:100_000]
            side = side * bool(((some >= 0) & (some <= side)).all())
        if not np.all(side):
            return None
        self.reading.state("box", f"{np.max(side) * self.length_unit:.6g} kpc", "file")
        return side * self.length_unit

    def particles(self, kind: int) -> Particles:
        """Those of one type, loaded whole."""
        parts = [part for part in self.parts if part.type == kind]
        positions = [part.positions[:] for part in parts]
        masses: Any = parts[0].masses
        if not isinstance(masses, float):
            masses = np.concatenate([part.masses[:] for part in parts])
            masses = float(masses[0]) if masses.min() == masses.max() else masses
        whole = positions[0] if len(parts) == 1 else np.concatenate(positions)
        return Particles(whole, masses, self.length_unit, self.mass_unit, self.box)


def _main_halo(snapshot: Snapshot) -> HaloProfile:
    """The dark matter of the most massive halo; all types count towards its virial radius."""
    options, reading = snapshot.options, snapshot.reading.copy()
    dark, others = (
        list(map(snapshot.particles, kinds)) for kinds in (snapshot.dark, snapshot.others)
    )
    extent = options.center, options.virial_radius, options.virial_mass
    profile = measure(dark, others, *extent, name=snapshot.name, **snapshot.virial.keywords)
    assert profile.center is not None
    shares = []
    for kind, particles in zip(snapshot.others, others, strict=True):
        mass, number, _ = count_shells(
            particles, profile.center.value, profile.virial_radius.value
        )[:, AT_RV]
        share = mass / profile.virial_mass.value
        shares.append(f"type {kind}: {share:.2g} of the dark mass")
        if kind in snapshot.unclear and share > UNCLEAR_SHARE:
            reading.flag("unclear_types")
            if snapshot.run.is_cosmological and mass > number * measured(profile).particle_mass:
                reading.flag("contaminated")
    if shares:
        reading.state("others in Rv", ", ".join(shares))
    return traced(profile, reading)


def snapshot_entries(path: Path, options: HaloOptions) -> Iterator[Entry[HaloProfile]]:
    """The halo of a snapshot."""
    options.refuse(
        "a snapshot with no catalogue",
        "central_mass",
        roles=() if options.columns else tuple(_ROLES),
    )
    snapshot = Snapshot(path, options)
    yield Entry(snapshot.name, partial(_main_halo, snapshot))
