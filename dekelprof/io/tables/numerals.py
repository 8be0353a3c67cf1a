"""Numbers as people and programs write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._typing import Array

#: What spreadsheets write after a # in place of a value.
SPREADSHEET_ERRORS = ("N/A", "DIV/0!", "VALUE!", "NUM!", "REF!", "NAME?")
MISSING = frozenset(("", "-", "--", "---", "...", "nan", "-nan", "na", "n/a", "null", "none")) | {
    f"#{error.lower()}" for error in SPREADSHEET_ERRORS
}
#: In characters. The pattern below is slow to turn down thousands of digits.
_LONGEST = 100
#: Generous, since it only tells data from headings.
_NUMERAL = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,']\d{3})*[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+|[-+]\d{3})?|inf)", re.I
)
#: 1,234 and 1.234 are each a thousand to some and about one to others.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FORTRAN = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, in any notation."""
    return len(cell) < _LONGEST and _NUMERAL.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that leave no doubt."""
    marks: set[str] = set()
    for cell in cells:
        for mark in {".", ","} - marks:
            if cell.count(mark) == 1 and is_number(cell) and not _AMBIGUOUS.fullmatch(cell):
                marks.add(max(".,", key=cell.rfind))
    return marks


def to_numbers(
    cells: Sequence[str], lines: Sequence[int], marks: set[str], heading: str
) -> tuple[Array, dict[int, str]]:
    """A column as floats, with NaN for its empty cells; and what is wrong with any others."""
    numbers, faults = np.full(len(cells), np.nan), {}
    for i, cell in enumerate(cells):
        try:
            numbers[i] = _to_number(cell, marks)
        except ValueError as error:
            faults[i] = f"line {lines[i]}: {cell[:40]!r} in column {heading!r} {error}"
    return numbers, faults


def _to_number(cell: str, marks: set[str]) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if not is_number(cell):
        raise ValueError("is not a number")
    if (found := _AMBIGUOUS.fullmatch(cell)) and (marks or {"."}) != {found[1]}:
        raise ValueError(
            f"is ambiguous: its {found[1]!r} may mark decimals or thousands; save the file with "
            "decimal points and no thousands separators"
        )
    try:
        return float(_FORTRAN.sub("e", cell.replace(",", ".")))
    except ValueError:
        raise ValueError("has thousands separators; save the file without them") from None
