"""The columns of any file, and how to find the one that plays a role."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from ..._typing import Array
from ...exceptions import listing, some_of
from ...virial import Virial
from .headings import NAMES, Heading, parse_heading
from .unit_text import notation_of


@dataclass
class Column:
    """A heading with its values, which are left in the file or as text until needed."""

    heading: str
    values: Any
    unit: Any = None
    #: Turns values that are text into numbers.
    convert: Callable[[], Array] | None = None

    @cached_property
    def parsed(self) -> Heading:
        """The name and the unit in the heading."""
        return parse_heading(self.heading)

    @cached_property
    def store(self) -> Any:
        """The values as numbers that can be sliced."""
        if self.convert:
            return self.convert()
        if self.values.dtype.kind not in "fiu":
            raise ValueError(f"column {self.heading!r} does not hold numbers")
        return self.values

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the values."""
        return getattr(self.values, "shape", None) or (len(self.values),)

    def labels(self, rows: slice = slice(None)) -> list[str]:
        """The values as names."""
        return [(v.decode() if isinstance(v, bytes) else str(v)).strip() for v in self.values[rows]]


@dataclass
class Sheet:
    """A table, or a group of arrays."""

    columns: list[Column]
    meta: dict[str, Any] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    #: Its name, where a file has several.
    name: str = ""
    #: Why the columns have no names.
    remark: str = ""


@dataclass(frozen=True)
class Field:
    """A column whose unit is settled."""

    column: Column
    unit: u.UnitBase
    base: float | None

    def __getitem__(self, rows: Any) -> u.Quantity:
        values: Array = np.ma.filled(np.ma.asarray(self.column.store[rows], float), np.nan)
        with np.errstate(over="ignore"):
            return (values if self.base is None else self.base**values) << self.unit


@dataclass(frozen=True)
class Finder:
    """A sheet, with what the user has said about its columns."""

    sheet: Sheet
    columns: Mapping[str, str | int]
    units: Mapping[str, Any]
    virial: Virial = field(default_factory=Virial)
    comoving: bool = False

    def describe(self) -> str:
        """The columns, for a message."""
        if any(column.heading for column in self.sheet.columns):
            return f"the columns are {some_of([c.heading for c in self.sheet.columns], 20)}"
        return f"the file has {len(self.sheet.columns)} columns with no names{self.sheet.remark}"

    def key(self, column: Column) -> str | int:
        """What to call a column in an option."""
        return column.heading or next(i for i, c in enumerate(self.sheet.columns, 1) if c is column)

    def _chosen(self, role: str) -> Column:
        wanted, columns = self.columns[role], self.sheet.columns
        name = parse_heading(str(wanted)).name
        for found in (
            [c for c in columns if c.heading == wanted],
            [c for c in columns if c.parsed.name == name],
        ):
            if len(found) == 1:
                return found[0]
        if str(wanted).isdigit() and 1 <= int(wanted) <= len(columns):
            return columns[int(wanted) - 1]
        raise ValueError(
            f"{wanted!r}, given for {role}, is not the name of one column, nor its number counted "
            f"from 1; {self.describe()}"
        )

    def candidates(self, role: str) -> list[Column]:
        """The column chosen for a role, or else all that have one of its usual names."""
        if role in self.columns:
            return [self._chosen(role)]
        taken = [id(self._chosen(other)) for other in self.columns]
        return [
            c for c in self.sheet.columns if c.parsed.name in NAMES[role] and id(c) not in taken
        ]

    def find(self, role: str) -> Column | None:
        """The column that plays a role, if there is one."""
        found = self.candidates(role)
        if len(found) > 1:
            raise ValueError(
                f"columns {listing(c.heading for c in found)} could each be the {role}; pass "
                f"columns={{{role!r}: {found[0].heading!r}}}, or its number"
            )
        return found[0] if found else None

    def missing(self, role: str) -> ValueError:
        """The error for a role that no column plays."""
        return ValueError(
            f"no column is recognised as the {role}: {self.describe()}; pass "
            f"columns={{{role!r}: NAME}}, with a name or a number counted from 1"
        )

    def field(
        self, role: str, column: Column, example: u.UnitBase, inherited: u.UnitBase | None = None
    ) -> Field:
        """A column with its unit, which is never guessed."""
        written = [
            unit for unit in (column.unit, column.parsed.unit) if unit is not None and str(unit)
        ]
        remedy = f"pass units={{{role!r}: UNIT}}, such as '{example}'".replace(
            "solMass", "Msun"
        ).replace(" / ", "/")
        stated = self.units.get(role, written[0] if written else inherited)
        if stated is None:
            raise ValueError(f"column {self.key(column)!r} has no unit; {remedy}")
        try:
            notation = notation_of(stated)
        except ValueError as error:
            raise ValueError(f"column {self.key(column)!r}: {error}; {remedy}") from None
        unit = notation.physical(self.virial, self.comoving)
        if not unit.is_equivalent((example, u.rad) if role == "radius" else example):
            raise ValueError(
                f"column {self.key(column)!r} is in '{stated}', which is no {role}; {remedy}"
            )
        return Field(column, unit, notation.base or column.parsed.base)

    def optional(
        self, role: str, example: u.UnitBase, inherited: u.UnitBase | None = None
    ) -> Field | None:
        """The field that plays a role, if there is one."""
        column = self.find(role)
        return None if column is None else self.field(role, column, example, inherited)

    def required(self, role: str, example: u.UnitBase) -> Field:
        """The field that plays a role."""
        found = self.optional(role, example)
        if found is None:
            raise self.missing(role)
        return found

    def groups(self) -> dict[str, list[int]] | None:
        """The rows of each object, if a column names several."""
        column = self.find("name")
        if column is None:
            return None
        groups: dict[str, list[int]] = {}
        for row, label in enumerate(column.labels()):
            groups.setdefault(label, []).append(row)
        # A name for every row numbers the rows, not the objects.
        return groups if any(len(rows) > 1 for rows in groups.values()) else None


def check_roles(roles: Collection[str], what: str, **options: Mapping[str, Any]) -> None:
    """Refuse choices that would have no effect."""
    for option, given in options.items():
        if unknown := [role for role in given if role not in roles]:
            choices = f"; choose from {listing(roles)}" if roles else ""
            raise ValueError(
                f"{option} names {listing(unknown)}, which does not apply to {what}{choices}"
            )
