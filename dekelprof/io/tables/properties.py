"""A second table, with a row for each halo or galaxy."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u

from ..._typing import FileName
from ..entries import errors_about
from .formats import open_sheets
from .sheet import Finder


def _key(name: str) -> str:
    """A name without the differences between UGC 128 and ugc00128."""
    return re.sub(r"(?<=[a-z])0+(?=\d)", "", re.sub(r"\s", "", name.lower()))


class Properties:
    """The values that a table lists for each name."""

    def __init__(
        self, path: FileName | None, finder: Finder, roles: Mapping[str, u.UnitBase]
    ) -> None:
        self.path = path
        self.rows: dict[str, int] = {}
        self.values: dict[str, u.Quantity] = {}
        self._roles = () if path is None else ("name", *roles)
        if path is None:
            return
        own = {role: key for role, key in finder.columns.items() if role in self._roles}
        with errors_about(path), open_sheets(Path(path)) as sheets:
            finder = replace(finder, sheet=sheets[0], columns=own)
            if (names := finder.find("name")) is None:
                raise finder.missing("name")
            for row, name in enumerate(names.labels()):
                if self.rows.setdefault(_key(name), row) != row:
                    raise ValueError(f"{name!r} has more than one row")
            self.values = {
                role: f[:] for role, unit in roles.items() if (f := finder.optional(role, unit))
            }
            if not self.values:
                raise finder.missing(next(iter(roles)))

    def without_its_columns(self, finder: Finder) -> Finder:
        """The finder for the main file, less the choices that concern this table."""
        return replace(
            finder, columns={r: key for r, key in finder.columns.items() if r not in self._roles}
        )

    def __call__(self, name: str) -> dict[str, Any]:
        """What is listed for a name, or for the part of it before a suffix such as _profile."""
        if self.path is None:
            return {}
        for candidate in (name, name.rpartition("_")[0]):
            if (row := self.rows.get(_key(candidate))) is not None:
                return {role: values[row] for role, values in self.values.items()}
        raise ValueError(f"{name!r} is not listed in {self.path}")
