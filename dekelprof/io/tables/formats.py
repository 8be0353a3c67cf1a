"""Open any file of tables or arrays as sheets."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning

from ...exceptions import require
from ..files import kind_of
from .delimited import parse_table, read_lines
from .sheet import Column, Sheet

#: The one FITS card, or VOTable description, that holds all of a table's ``meta``.
META_KEY = "DEKELPRF"
_MRT_LABEL = re.compile(r"[#\s]*\d+(?:\s*-\s*\d+)?\s+[AIFE][\d.]+F?\s+(\S+)\s+(\S+)")


def from_table(table: Table) -> Sheet:
    """An astropy table as a sheet."""
    table, meta = Table(table, copy=False), dict(table.meta)
    packed = str(meta.pop(META_KEY, meta.get("description", "")))
    if packed.startswith('{"dekelprof'):
        meta |= json.loads(re.sub(r"\s*\n\s*", "", packed))
    columns = [
        Column(name, np.ma.asarray(table[name].data), table[name].unit) for name in table.colnames
    ]
    return Sheet(columns, meta)


def _with_astropy(source: Any, format: str, **options: Any) -> Sheet:
    try:
        with warnings.catch_warnings():
            # They are mostly of units that are understood here.
            warnings.simplefilter("ignore", AstropyWarning)
            return from_table(Table.read(source, format=format, **options))
    except (ValueError, TypeError, KeyError, IndexError, OSError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise ValueError(
            f"the file cannot be read as {format.removeprefix('ascii.')}: {cause}"
        ) from None


def _mrt(lines: list[str]) -> Sheet:
    """A CDS table. Its byte ranges are often wrong, so white space is trusted first."""
    rules = [i for i, line in enumerate(lines) if re.fullmatch(r"#?\s*-{20,}\s*", line)]
    labels = [
        found.groups() for line in lines[: rules[:3][-1]] if (found := _MRT_LABEL.match(line))
    ]
    if any(len(line.split()) not in (0, len(labels)) for line in lines[rules[-1] + 1 :]):
        return _with_astropy([line for line in lines if line.strip()], "ascii.mrt")
    sheet = parse_table(lines, skip=rules[-1] + 1)
    for column, (unit, label) in zip(sheet.columns, labels, strict=True):
        # In this format, brackets mark a logarithm.
        column.heading, column.unit = label, {"-": None, "[": f"log{unit}"}.get(unit[0], unit)
    return sheet


def _text(path: Path) -> Sheet:
    lines = read_lines(path)
    head = "\n".join(lines[:100])
    if re.match(r"\s*# %ECSV", head):
        return _with_astropy([line for line in lines if line.strip()], "ascii.ecsv")
    if "byte-by-byte description" in head.lower() and "-" * 20 in head:
        return _mrt(lines)
    return parse_table(lines)


def _npy(path: Path) -> Sheet:
    array = np.load(path, mmap_mode="r")
    if array.dtype.names:
        return Sheet([Column(name, array[name]) for name in array.dtype.names])
    if array.ndim != 2 or array.shape[1] > 100:
        raise ValueError(
            f"the array has shape {array.shape}, but must have a row a particle or a radius"
        )
    columns = [Column("", array[:, i]) for i in range(array.shape[1])]
    return Sheet(columns + [Column("position", array[:, :3])] * (array.shape[1] >= 3))


def _attribute(attributes: Any, *names: str) -> Any:
    value = next((attributes[key] for key in attributes if key.lower() in names), None)
    return value.decode() if isinstance(value, bytes) else value


def _hdf5(group: Any) -> Iterator[Sheet]:
    """A sheet for each table in a group, one for its plain arrays, and so on below it."""
    columns, name = [], group.name.lstrip("/")
    for key, item in group.items():
        if hasattr(item, "keys"):
            yield from _hdf5(item)
        elif item.dtype.names:
            sheet = _with_astropy(group, "hdf5", path=key)
            sheet.name = item.name.lstrip("/")
            yield sheet
        elif not key.endswith("__table_column_meta__"):
            values = item if item.shape else np.array([item[()]])
            columns.append(Column(key, values, _attribute(item.attrs, "unit", "units")))
    if columns:
        yield Sheet(columns, dict(group.file.attrs) | dict(group.attrs), name=name)


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    """The sheets of a file, whose columns can be read while it is open."""
    kind = kind_of(path)
    if kind == "hdf5":
        with require("h5py", "sim").File(path, "r") as file:
            if not (sheets := list(_hdf5(file))):
                raise ValueError("the file holds no arrays")
            yield sheets
    elif kind in ("fits", "votable"):
        yield [
            _with_astropy(path, kind, **({"use_names_over_ids": True} if kind == "votable" else {}))
        ]
    elif kind in ("npy", "text", "ahf"):
        yield [_npy(path) if kind == "npy" else _text(path)]
    else:
        raise ValueError("the file is not a table in any format that is known")
