"""Results as rows of a table."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

PARAMETERS = (
    "concentration",
    "concentration_inner",
    "concentration_outer",
    "alpha",
    "beta",
    "gamma_bar",
    "gamma",
    "nu",
    "inner_fraction",
)


def halo_fields(
    values: dict[str, Any], errors: dict[str, Any], virial_radius: u.Quantity
) -> dict[str, Any]:
    """The columns that describe a fitted halo, each followed by its error."""
    fields = {}
    for name in ("s1", "s2", "c_max", "mass", *PARAMETERS):
        if name in values:
            fields[name] = values[name]
        if name in errors:
            fields[f"{name}_error"] = errors[name]
    return fields | {"virial_radius": virial_radius}


def to_table(rows: Sequence[dict[str, Any]], meta: dict[str, Any]) -> QTable:
    """Rows that need not have the same fields; numbers that a row lacks are NaN."""
    names: list[str] = []
    for row in sorted(rows, key=len, reverse=True):
        for previous, name in zip([None, *row], row, strict=False):
            if name not in names:
                names.insert(0 if previous is None else names.index(previous) + 1, name)

    table = QTable(meta=meta)
    for name in names:
        example = next(row[name] for row in rows if name in row)
        blank = type(example)() if isinstance(example, str | bool | int) else np.nan * example
        column = [row.get(name, blank) for row in rows]
        table[name] = u.Quantity(column) if isinstance(example, u.Quantity) else column
    return table
