"""Text tables as people save them: find the delimiter, the headings and the rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import chain

from .headings import NAMES, is_known, parse_heading
from .numerals import MISSING, SPREADSHEET_ERRORS, decimal_marks, is_number, to_numbers
from .sheet import Column, Sheet
from .unit_text import is_unit

_HASH = f"#(?!{'|'.join(map(re.escape, SPREADSHEET_ERRORS))})"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|!|//)+')
_MARKED_NAME = re.compile(rf'"?(?:{_HASH}|%|!)[^\s#%!=*-]')
_DELIMITERS = (";", "|", "\t", ",", None)
_RULE = re.compile(r"[\s|+:;,]*(?:[-=_*]{4,}[-=_*\s|+:;,]*)?")
#: A word with the brackets that follow it, as in ``M (Msun / h)``; or brackets alone.
_HEADING = re.compile(
    r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))\S*)*|\[[^\]]*\]|\([^)]*\)'
)
#: In characters, padding included. A longer line is prose.
_LONGEST_HEADING = 200
_LEGEND = re.compile(r"(?:col(?:umn)?\.?\s*)?(\d+)[\s:.)=-]+(\D.*)", re.IGNORECASE)


def _split(line: str, delimiter: str | None) -> list[str]:
    if "#" in line and '"' not in line and (comment := re.search(rf"\S\s+({_HASH}.*)", line)):
        # In "Field #2,1.5,40" the mark is part of a name.
        is_name = delimiter and re.match(rf"#[^\s{delimiter}]*\s*[{delimiter}]", comment[1])
        line = line if is_name else line[: comment.start(1)].rstrip(" ")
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


def _find_delimiter(
    sample: list[str], choices: tuple[str | None, ...], least: int = 2
) -> tuple[str | None, int]:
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

    counts = {delimiter: count_rows(delimiter) for delimiter in choices}
    if not any(counts.values()):
        if least == 1:
            raise ValueError("no line has numbers in columns, so there is no table to read")
        return _find_delimiter(sample, choices, 1)  # names, with one number each
    delimiter = next(d for d, count in counts.items() if count > max(counts.values()) / 2)
    if delimiter == "\t" and None in choices:  # tabs may merely pad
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
        line.strip().strip("|").split("|"),
    )
    return next(([cell.strip(' "') for cell in cut] for cut in cuts if len(cut) == width), None)


def _short_units(line: str, delimiter: str | None, width: int) -> list[str]:
    """The units in a line that has them for some of the columns only, or none."""
    cells = _split(_COMMENT.sub("", line, 1) if _COMMENT.match(line) else line, delimiter)
    cells = cells if len(cells) > 1 else cells[0].split()
    if 1 < len(cells) < width and all(is_unit(cell) and not is_known(cell) for cell in cells[:2]):
        return cells
    return [""] * width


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

    above = [line for line in above if len(line) < _LONGEST_HEADING * width]
    cuts = [cut for line in above if (cut := _as_headings(line, delimiter, width))]
    for i in reversed(range(len(cuts))):
        # RAD(Kpc) is a heading, though it could be read as a product of units.
        named = sum(map(is_known, cuts[i]))
        if sum(is_unit(cell) and not is_known(cell) for cell in cuts[i]) > named:
            units = cuts.pop(i)
            break
    else:
        units = _short_units(above[-1], delimiter, width) if above else units
    known = [sum(map(is_known, cut)) for cut in cuts]
    best = max(range(len(cuts)), key=lambda i: (known[i], i), default=None)
    return None if best is None else cuts[best], units


def _marked_names(lines: list[str], live: list[int], skip: int, delimiter: str | None) -> list[int]:
    """The numbers of lines that look like comments, but are rows of an object named #2 or %x.

    A row that was commented out has a space after the mark, a number, or another row's name.
    """
    marked = [n for n, line in enumerate(lines[skip:], skip + 1) if _MARKED_NAME.match(line)]
    if not marked:
        return []
    rows = [row for n in live if _count_numbers(row := _split(lines[n - 1], delimiter))]
    names = {row[0] for row in rows}
    first = _COMMENT.sub("", lines[min(live[:1] + marked) - 1], 1)
    headed = parse_heading(_split(first, delimiter)[0]).name in NAMES["name"]
    if not headed and (not rows or all(map(is_number, names))):
        return []
    found: dict[str, list[int]] = {}
    for n in marked:
        row = _split(lines[n - 1], delimiter)
        like = rows[-1] if rows else row
        same = list(map(is_number, row[1:])) == list(map(is_number, like[1:]))
        if same and _count_numbers(row[1:]) and _COMMENT.sub("", row[0], 1) not in names:
            found.setdefault(row[0], []).append(n)
    return [n for numbers in found.values() for n in numbers]


def parse_table(lines: list[str], skip: int = 0, delimiter: str | None = None) -> Sheet:
    """The table in some lines, whose first ``skip`` hold no data."""
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if number > skip and not (_COMMENT.match(line) or _RULE.fullmatch(line))
    ]
    sample = [lines[n - 1] for n in numbers[-100:] + numbers[: -100 : max(len(numbers) // 100, 1)]]
    if len(sample) < 2:
        sample += [line for line in lines[-100:] if _MARKED_NAME.match(line)]
    delimiter, least = _find_delimiter(sample, (delimiter,) if delimiter else _DELIMITERS)
    marked = _marked_names(lines, numbers, skip, delimiter)
    numbers = sorted(numbers + marked)
    rows = [_split(lines[number - 1], delimiter) for number in numbers]
    if not any(map(_count_numbers, rows)):
        raise ValueError("every line with numbers is a comment, so there is no table to read")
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
    if len(units) < width and not any(is_number(row[0]) for row in rows):
        units = ["", *units]  # a first column of names has none
    columns = []
    for i, heading in enumerate(headings or [""] * width):
        cells = [row[i] for row in rows]
        convert = partial(to_numbers, cells, numbers, marks, heading or str(i + 1))
        unit = units[i] if i < len(units) and units[i].lower() not in MISSING else None
        columns.append(Column(heading, cells, unit, convert))
    remark = ""
    if not headings and any(above):
        remark = f" (the {width} columns of line {numbers[0]} match no line of headings above it)"
    sheet = Sheet(columns, comments=above, remark=remark, lines=numbers)
    if marked:
        sheet.reading.state(
            "comments",
            f"line {min(marked)} and {len(marked) - 1} more begin with a name, not a comment",
        )
    return sheet
