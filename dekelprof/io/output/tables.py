"""Tables to files, whole or not at all, and with their units and settings."""

import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from astropy.io import fits, registry
from astropy.table import Table, vstack
from astropy.utils.exceptions import AstropyWarning

from ...exceptions import require
from ..tables.formats import META_KEY
from .drafts import check_destination, check_suffix, replacing

_FORMATS = {
    ".ecsv": "ascii.ecsv",
    ".csv": "ascii.csv",
    ".tsv": "ascii.tab",
    ".txt": "ascii.basic",
    ".dat": "ascii.basic",
    ".fits": "fits",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".vot": "votable",
    ".xml": "votable",
}
#: Formats with no place for a unit but the heading, and none for a vector.
_PLAIN = ("ascii.csv", "ascii.tab", "ascii.basic")
_COMPONENTS = {"position": ("x", "y", "z"), "velocity": ("vx", "vy", "vz")}
_HDF5_PATH = "table"
#: What spreadsheets put before a cell to keep it text.
TEXT_MARK = "'"


def table_format(path: Path, format: str | None = None) -> str:
    """astropy's name for the format of a file to be written, checked before any work."""
    check_destination(path)
    if format is None:
        check_suffix(path, _FORMATS)
    format = format or _FORMATS[path.suffix.lower()]
    known = registry.get_formats(Table, "Write")["Format"]
    format = f"ascii.{format}" if f"ascii.{format}" in known else format
    if format not in known:
        raise ValueError(f"format = {format!r} is not one that astropy writes")
    if format == "hdf5":
        require("h5py", "sim")
    return format


def _inert(cells: np.ndarray) -> np.ndarray:
    """Text that no spreadsheet takes for a formula, and no reader for a comment."""
    active = np.isin(cells.astype("U1"), list(f"=+-@#%!/{TEXT_MARK}"))
    return np.where(active, np.strings.add(TEXT_MARK, cells), cells) if active.any() else cells


def _prepared(table: Table, format: str) -> Table:
    table = Table(table, copy=False)
    if format in ("fits", "votable"):  # neither takes long keys
        packed = json.dumps(table.meta, separators=(",", ":"))
        # A VOTable's description is wrapped, which would change the spaces in its strings.
        unspaced = packed.replace(" ", r"\u0020")
        table.meta = {META_KEY: packed} if format == "fits" else {"description": unspaced}
    elif format not in ("hdf5", "parquet"):
        for name, components in _COMPONENTS.items():
            if name in table.colnames and table[name].ndim == 2:
                columns = [table[name][:, i] for i in range(3)]
                table.add_columns(columns, [table.colnames.index(name)] * 3, components, copy=False)
                del table[name]
    if format == "fits":  # which has no Unicode; astropy reads these bytes as UTF-8
        table.convert_unicode_to_bytestring()
    if format in _PLAIN:
        for name in table.colnames:
            if table[name].dtype.kind in "US":
                table[name] = _inert(np.array(table[name].tolist(), str))
            if table[name].unit:
                table.rename_column(name, f"{name} [{table[name].unit}]")
    return table


def _write(table: Table, target: Path | io.StringIO, format: str) -> None:
    options = {"path": _HDF5_PATH, "serialize_meta": True} if format == "hdf5" else {}
    with warnings.catch_warnings():
        # They are of units that VOTable would spell otherwise.
        warnings.simplefilter("ignore", AstropyWarning)
        _prepared(table, format).write(
            str(target) if isinstance(target, Path) else target, format=format, **options
        )


def write_table(table: Table, path: Path, format: str | None = None) -> None:
    """Write a table in the format given, or that of the file's suffix."""
    format = table_format(path, format)
    with replacing(path) as draft:
        if format in _FORMATS.values() and format.startswith("ascii"):
            _append_text([table], draft, format)
        else:
            _write(table, draft, format)


def _append_text(parts: Iterable[Table], draft: Path, format: str) -> None:
    with draft.open("w", encoding="utf-8") as file:
        for index, part in enumerate(parts):
            _write(part, text := io.StringIO(), format)
            lines = text.getvalue().replace("\r\n", "\n").split("\n")[:-1]
            head = len(lines) - len(part)
            # In ECSV, a name that begins with # would make its row a comment.
            rows = (
                re.sub(r"^#\S*", r'"\g<0>"', row) if row[:1] == "#" else row for row in lines[head:]
            )
            file.writelines(f"{line}\n" for line in chain([] if index else lines[:head], rows))


def write_in_parts(parts: Iterable[Table], outline: Table, count: int, path: Path) -> None:
    """Write tables as one, holding one at a time.

    ``outline`` has the whole's ``meta`` and columns, with room for any text, and no rows.
    """
    format = table_format(path)

    def tables() -> Iterator[Table]:
        for part in parts:
            part.convert_bytestring_to_unicode()
            part.meta = outline.meta
            yield part

    if format == "votable":
        return write_table(vstack(list(tables()), metadata_conflicts="silent"), path)
    with replacing(path) as draft:
        if format.startswith("ascii"):
            return _append_text(tables(), draft, format)
        records = (part.as_array() for part in parts)
        (_append_fits if format == "fits" else _append_hdf5)(outline, records, count, draft)


def _append_fits(empty: Table, records: Iterator[np.ndarray], count: int, draft: Path) -> None:
    header = fits.table_to_hdu(_prepared(empty, "fits")).header
    header["NAXIS2"] = count
    with fits.StreamingHDU(str(draft), header) as stream:
        for block in records:
            stream.write(block.astype(empty.dtype.newbyteorder(">")).view(np.uint8))


def _append_hdf5(empty: Table, records: Iterator[np.ndarray], count: int, draft: Path) -> None:
    _write(empty, draft, "hdf5")
    with require("h5py", "sim").File(draft, "r+") as file:
        del file[_HDF5_PATH]
        dataset, start = file.create_dataset(_HDF5_PATH, (count,), empty.dtype), 0
        for block in records:
            dataset[start : start + len(block)] = block.astype(empty.dtype)
            start += len(block)
