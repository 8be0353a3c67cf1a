"""The files of Gadget, Arepo, GIZMO and SWIFT: their pieces, and where each array lies."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..files import open_hdf5

#: The groups whose attributes describe a run; the later ones have the last word.
_GROUPS = ("Parameters", "Constants", "InternalCodeUnits", "Units", "Cosmology", "Header")
_HEADER = [
    ("NumPart_ThisFile", "u4", 6),
    ("MassTable", "f8", 6),
    ("Time", "f8"),
    ("Redshift", "f8"),
    ("flags", "i4", 2),
    ("NumPart_Total", "u4", 6),
    ("cooling", "i4"),
    ("NumFilesPerSnapshot", "i4"),
    *((name, "f8") for name in ("BoxSize", "Omega0", "OmegaLambda", "HubbleParam")),
    ("more flags", "i4", 2),
    ("NumPart_Total_HighWord", "u4", 6),
]
_NUMBERED = re.compile(r"(.*)\.(\d+)((?:\.hdf5|\.h5|\.ascii)?)")


@dataclass(frozen=True)
class Stored:
    """An array in a file, which any process can read: a dataset, or bytes at an offset."""

    path: Path
    place: str | int
    shape: tuple[int, ...]
    dtype: str = ""

    def __getitem__(self, rows: slice) -> Array:
        if isinstance(self.place, str):
            with open_hdf5(self.path) as file:
                return np.asarray(file[self.place][rows])
        (start, stop, _), width = rows.indices(self.shape[0]), int(np.prod(self.shape[1:]))
        offset = self.place + start * width * np.dtype(self.dtype).itemsize
        values = np.fromfile(self.path, self.dtype, (stop - start) * width, offset=offset)
        return values.reshape(-1, *self.shape[1:]).astype(self.dtype[1:], copy=False)


class Part(NamedTuple):
    """The particles of one type in one piece; ``masses`` may be one number."""

    type: int
    positions: Any
    masses: Any


@dataclass
class Piece:
    """One file of a snapshot."""

    attributes: dict[str, Any]
    parts: list[Part]
    #: The attributes of an array of positions and of one of masses, and each type's arrays.
    described: dict[str, dict[str, Any]] = field(default_factory=dict)
    arrays: dict[int, list[str]] = field(default_factory=dict)


def plain_attributes(attributes: Any) -> dict[str, Any]:
    """HDF5 attributes as numbers and text, where they are single."""

    def plain(value: Any) -> Any:
        value = np.asarray(value)
        value = value.item() if value.size == 1 else value
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {key: plain(value) for key, value in attributes.items()}


def hdf5_attributes(file: Any) -> dict[str, Any]:
    """What an open file says of its run."""
    groups = (file[name].attrs for name in _GROUPS if name in file)
    return {key: value for group in groups for key, value in plain_attributes(group).items()}


def hdf5_piece(path: Path) -> Piece:
    """The contents of an HDF5 file."""
    with open_hdf5(path) as file:
        piece = Piece(hdf5_attributes(file), [])
        if "dekelprof" in file:
            piece.described["dekelprof"] = dict(file["dekelprof"].attrs)
        table = np.pad(np.atleast_1d(piece.attributes.get("MassTable", 0.0)), (0, 10))
        for kind in (kind for kind in range(10) if f"PartType{kind}" in file):
            group = file[f"PartType{kind}"]
            # Tracers have no place, and no mass.
            if "Coordinates" not in group or not len(group["Coordinates"]):
                continue
            positions, masses = (
                group["Coordinates"],
                group.get("Masses", group.get("Mass", group.get("DynamicalMasses"))),
            )
            piece.described.setdefault("position", plain_attributes(positions.attrs))
            piece.arrays[kind] = list(group)
            if masses is not None:
                piece.described.setdefault("mass", plain_attributes(masses.attrs))
            each = float(table[kind]) if masses is None else Stored(path, masses.name, masses.shape)
            piece.parts.append(Part(kind, Stored(path, positions.name, positions.shape), each))
        return piece


def binary_layout(path: Path) -> tuple[Any, bool] | None:
    """The byte order of a file in Gadget's binary formats, and whether its blocks have labels."""
    with path.open("rb") as file:
        head = file.read(264).ljust(264, b"\0")
    for order in "<>":
        marks = np.frombuffer(head, f"{order}u4")
        if head[4:8] == b"HEAD" and marks[0] == 8 and marks[4] == 256:
            return order, True
        if marks[0] == marks[65] == 256:
            return order, False
    return None


def _blocks(path: Path, order: str, labelled: bool) -> Iterator[tuple[str, int, int]]:
    """The label, the offset and the size of each block."""
    labels, offset, size = iter(("HEAD", "POS ", "VEL ", "ID  ", "MASS")), 0, path.stat().st_size
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            label = file.read(16)[4:8].decode("latin-1") if labelled else next(labels, "")
            offset += 16 * labelled + 4
            length = int.from_bytes(file.read(4), "little" if order == "<" else "big")
            if offset + length + 4 > size:
                raise ValueError(f"{path.name} is cut off in its block {label.strip()}")
            yield label, offset, length
            offset += length + 4


def binary_piece(path: Path) -> Piece:
    """The contents of a file in Gadget's format 1 or 2."""
    if (layout := binary_layout(path)) is None:
        raise ValueError(f"{path.name} is not in Gadget's binary format")
    order, blocks = layout[0], {label: place for label, *place in _blocks(path, *layout)}
    header = np.fromfile(path, np.dtype(_HEADER).newbyteorder(order), 1, offset=blocks["HEAD"][0])[
        0
    ]
    piece = Piece(plain_attributes({name: header[name] for name, *_ in _HEADER}), [])
    counts, table = header["NumPart_ThisFile"].astype(int), header["MassTable"]

    def arrays(label: str, lengths: Array, row: tuple[int, ...]) -> Iterator[Stored]:
        offset, size = blocks.get(label, (0, 0))
        width = size / max(lengths.sum() * np.prod(row), 1)
        if lengths.any() and width not in (4, 8):
            raise ValueError(f"the block {label.strip()} of {path.name} does not fit its header")
        for length in lengths.tolist():
            yield Stored(path, offset, (length, *row), f"{order}f{width:.0f}")
            offset += int(length * np.prod(row) * width)

    stored = zip(
        arrays("POS ", counts, (3,)), arrays("MASS", counts * (table == 0), ()), strict=True
    )
    for kind, (positions, masses) in enumerate(stored):
        if counts[kind]:
            piece.parts.append(Part(kind, positions, float(table[kind]) or masses))
    return piece


def first_piece(path: Path) -> Path | None:
    """A file itself; or a piece of the set that has this base name, or is alone in this folder."""
    if path.is_dir():
        names = [p.name for p in path.iterdir() if not p.name.startswith(".")]
        sets = {
            (found[1], found[3]) if (found := _NUMBERED.fullmatch(name)) else None for name in names
        }
        return path / min(names) if len(sets) == 1 and None not in sets else None
    base = path.name.removesuffix(".hdf5")
    choices = (
        path.name,
        f"{base}.hdf5",
        *(f"{base}.{i}{end}" for i in (0, 1) for end in (".hdf5", ".h5", "")),
    )
    return next((piece for name in choices if (piece := path.with_name(name)).is_file()), None)


def all_pieces(path: Path, count: int, is_whole: Callable[[], bool]) -> list[Path]:
    """The files of a set of ``count``, given one. A merged file may still state its old count."""
    found = _NUMBERED.fullmatch(path.name)
    if count <= 1 or (not found and is_whole()):
        return [path]
    if not found:
        raise ValueError(
            f"the file is one of {count} pieces, but its name has no number, as in snap.0.hdf5"
        )
    files = [
        path.with_name(f"{found[1]}.{i:0{len(found[2]) * found[2].startswith('0')}d}{found[3]}")
        for i in range(count)
    ]
    if missing := [file.name for file in files if not file.is_file()]:
        more = f" and {len(missing) - 1} more are" if missing[1:] else " is"
        raise ValueError(f"the file is one of {count} pieces, but {missing[0]}{more} missing")
    return files
