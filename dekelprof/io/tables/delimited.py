"""Text tables as people save them: find the delimiter, the headings and the rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path

from ..files import open_bytes, wide_encoding
from .headings import is_known
from .numerals import MISSING, SPREADSHEET_ERRORS, decimal_marks, is_number, to_numbers
from .sheet import Column, Sheet
from .unit_text import is_unit

#: In bytes. SPARC's table of all its curves has a quarter of a megabyte.
SIZE_LIMIT = 50_000_000
_HASH = f"#(?!{'|'.join(map(re.escape, SPREADSHEET_ERRORS))})"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|!|//)+')
_RULE = re.compile(r"[\s|+:;,]*(?:[-=_*]{4,}[-=_*\s|+:;,]*)?")
#: A word with the brackets that follow it, as in ``M (Msun / h)``; or brackets alone.
_HEADING = re.compile(
    r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))\S*)*|\[[^\]]*\]|\([^)]*\)'
)
_LEGEND = re.compile(r"(?:col(?:umn)?\.?\s*)?(\d+)[\s:.)=-]+(\D.*)", re.IGNORECASE)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)


def read_lines(path: Path) -> list[str]:
    """The lines of a text file, in whatever encoding it has."""
    size = path.stat().st_size
    with open_bytes(path) as file:
        data = file.read(SIZE_LIMIT + 1) if size <= SIZE_LIMIT else b""
    if max(size, len(data)) > SIZE_LIMIT:
        raise ValueError(
            f"the file is over the limit for text tables, {SIZE_LIMIT / 1e6:g} MB; save it as "
            "HDF5 or FITS"
        )
    try:
        text = data.decode(wide_encoding(data[:4096]) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return re.split(r"\r*\n|\r", text.translate(_LOOKALIKES))


def _split(line: str, delimiter: str | None) -> list[str]:
    line = re.sub(rf"\s{_HASH}.*", "", line) if "#" in line and '"' not in line else line
    if delimiter is None:
        line, delimiter = " ".join(line.split()), " "
    elif delimiter == "|":
        line = line.strip().removeprefix("|")
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _width(cells: list[str]) -> int:
    """The number of cells, but for empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _find_delimiter(sample: list[str], least: int = 2) -> tuple[str | None, int]:
    """The first delimiter that cuts most lines into at least so many numbers, and that many.

    None stands for white space.
    """

    def count_rows(delimiter: str | None) -> int:
        rows = [_split(line, delimiter) for line in sample]
        if delimiter in ("\t", ","):  # several numbers in a cell: this is not what parts them
            rows = [
                r for r in rows if not any(" " in c and all(map(is_number, c.split())) for c in r)
            ]
        return sum(_count_numbers(row) >= least and len(row) > 1 for row in rows)

    counts = {delimiter: count_rows(delimiter) for delimiter in (";", "|", "\t", ",", None)}
    if not any(counts.values()):
        if least == 1:
            raise ValueError("no line has numbers in columns, so there is no table to read")
        return _find_delimiter(sample, 1)  # names, with one number each
    delimiter = next(d for d, count in counts.items() if count > max(counts.values()) / 2)
    if delimiter == "\t":  # tabs may merely pad
        rows = [line for line in sample if _count_numbers(_split(line, None)) >= least]
        if len({len(line.split()) for line in rows}) == 1 and '"' not in "".join(rows):
            filled = [_split(line.rstrip(), "\t") for line in rows]
            # Unless there is a heading above each cell, empty or not.
            headed = len({line.count("\t") for line in sample}) == 1 and len(rows) < len(sample)
            if not headed and (len(set(map(len, filled))) > 1 or not all(map(all, filled))):
                return None, least
    return delimiter, least


def _first_row(
    rows: list[list[str]], width: int, least: int, is_headed: Callable[[int], bool]
) -> int:
    """Where the data begin, below any title; ``is_headed`` tells a row with headings above it."""
    full = [row for row in rows[-200:] if len(row) >= width and _count_numbers(row) >= least]
    numeric = [i for i in range(width) if sum(is_number(row[i]) for row in full) > len(full) / 2]

    def is_data(row: list[str]) -> bool:
        if len(row) < width or _width(row) > width or not _count_numbers(row):
            return False
        return all(is_number(row[i]) or row[i].lower() in MISSING for i in numeric)

    def is_damaged_data(index: int) -> bool:
        row, count = rows[index], _count_numbers(rows[index])
        if not 1 < _width(row) <= 2 * count:
            return False
        begins_well = any(map(is_number, row[numeric[0] : numeric[0] + 1])) if numeric else False
        return begins_well or (_width(row) == width and (count > 1 or is_headed(index)))

    first = next((i for i, row in enumerate(rows) if is_data(row)), 0)
    # A damaged first row must be reported, not taken for a title.
    while first and is_damaged_data(first - 1):
        first -= 1
    return first


def _as_headings(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """A line as one text for each column, if there is a way to cut it so."""
    if comment := _COMMENT.match(line):
        line = '"' * ('"' in comment[0]) + line[comment.end() :]
    cells = _split(line, delimiter)
    if delimiter and _width(cells) <= width <= len(cells):
        return cells[:width]
    cuts = (
        _HEADING.findall(line),
        re.split(r"\s{2,}|\t", line.strip()),
        line.split(),
        line.split(","),
    )
    return next(([cell.strip(' "') for cell in cut] for cut in cuts if len(cut) == width), None)


def _find_headings(
    above: list[str], delimiter: str | None, width: int
) -> tuple[list[str] | None, list[str]]:
    """The names and the units of the columns, from the lines above the data."""
    above = [line for line in above[-200:] if not _RULE.fullmatch(_COMMENT.sub("", line, 1))]
    legend = [_LEGEND.fullmatch(_COMMENT.sub("", line, 1).strip()) for line in above]
    numbered = {int(found[1]): found[2] for found in legend if found}
    units = [""] * width
    if list(numbered) == list(range(1, width + 1)):
        return list(numbered.values()), units

    cuts = [cut for line in above if (cut := _as_headings(line, delimiter, width))]
    for i in reversed(range(len(cuts))):
        # RAD(Kpc) is a heading, though it could be read as a product of units.
        named = sum(map(is_known, cuts[i]))
        if sum(is_unit(cell) and not is_known(cell) for cell in cuts[i]) > named:
            units = cuts.pop(i)
            break
    known = [sum(map(is_known, cut)) for cut in cuts]
    best = max(range(len(cuts)), key=lambda i: (known[i], i), default=None)
    return None if best is None else cuts[best], units


def parse_table(lines: list[str], skip: int = 0) -> Sheet:
    """The table in some lines, whose first ``skip`` hold no data."""
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if number > skip and not (_COMMENT.match(line) or _RULE.fullmatch(line))
    ]
    sample = numbers[-100:] + numbers[: -100 : max(len(numbers) // 100, 1)]
    delimiter, least = _find_delimiter([lines[number - 1] for number in sample])
    rows = [_split(lines[number - 1], delimiter) for number in numbers]
    while not any(map(is_number, rows[-1])):  # a footer
        del rows[-1], numbers[-1]

    data = [row for row in rows[-1000:] if _count_numbers(row) >= least]
    length = Counter(map(len, data)).most_common(1)[0][0]
    width = max(_width(row) for row in data if len(row) == length)

    def is_headed(index: int) -> bool:
        headings, _ = _find_headings(lines[skip : numbers[index] - 1], delimiter, width)
        return bool(headings and all(map(is_known, headings)))

    first = _first_row(rows, width, least, is_headed)
    rows, numbers = rows[first:], numbers[first:]
    above = lines[skip : numbers[0] - 1]
    # Columns at the end may have a heading and no values.
    for size in range(width, length + 1):
        headings, units = _find_headings(above, delimiter, size)
        if headings:
            width = size
            break
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < width or _width(row) > width:
            raise ValueError(
                f"line {number} has {min(len(row), max(_width(row), width))} cells, but the table "
                f"has {width} columns; if the file is not cut off, write nan for each missing "
                "value"
            )

    has_commas = any("," in cell for cell in chain.from_iterable(rows))
    marks = decimal_marks(chain.from_iterable(rows)) if has_commas else {"."}
    marks = marks or ({","} if delimiter == ";" else set())
    columns = []
    for i, heading in enumerate(headings or [""] * width):
        cells = [row[i] for row in rows]
        convert = partial(to_numbers, cells, numbers, marks, heading or str(i + 1))
        unit = units[i] if i < len(units) and units[i].lower() not in MISSING else None
        columns.append(Column(heading, cells, unit, convert))
    remark = ""
    if not headings and any(above):
        remark = f" (the {width} columns of line {numbers[0]} match no line of headings above it)"
    return Sheet(columns, comments=above, remark=remark)
