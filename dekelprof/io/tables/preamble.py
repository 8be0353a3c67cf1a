"""The headings and the units of a text table, among the lines above its data."""

import re

from .cells import COMMENT, RULE, filled_width, split
from .headings import is_known
from .unit_text import is_unit

#: A word with the brackets that follow it, as in ``M (Msun / h)``; or brackets alone.
_HEADING = re.compile(
    r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))\S*)*|\[[^\]]*\]|\([^)]*\)'
)
#: In characters, padding included. A longer line is prose.
_LONGEST_HEADING = 200
_LEGEND = re.compile(r"(?:col(?:umn)?\.?\s*)?(\d+)[\s:.)=-]+(\D.*)", re.IGNORECASE)


def _as_headings(line: str, delimiter: str | None, width: int) -> list[str] | None:
    """A line as one text for each column, if there is a way to cut it so."""
    if comment := COMMENT.match(line):
        line = '"' * ('"' in comment[0]) + line[comment.end() :]
    cells = split(line, delimiter)
    if delimiter and filled_width(cells) <= width <= len(cells):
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
    cells = split(COMMENT.sub("", line, 1) if COMMENT.match(line) else line, delimiter)
    cells = cells if len(cells) > 1 else cells[0].split()
    if 1 < len(cells) < width and all(is_unit(cell) and not is_known(cell) for cell in cells[:2]):
        return cells
    return [""] * width


def find_headings(
    above: list[str], delimiter: str | None, width: int
) -> tuple[list[str] | None, list[str]]:
    """The names and the units of the columns, from the lines above the data."""
    above = [line for line in above[-200:] if not RULE.fullmatch(COMMENT.sub("", line, 1))]
    legend = [_LEGEND.fullmatch(COMMENT.sub("", line, 1).strip()) for line in above]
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
