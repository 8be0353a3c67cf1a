"""Positions on the sky, as tables have them."""

import re

import astropy.units as u
import numpy as np

from ..._typing import Array
from ..tables.finder import Field, Finder, written_unit
from ..tables.numerals import MISSING
from ..tables.sheet import Column

_SEXAGESIMAL = re.compile(
    r"([-+\u2212]?)\s*(\d+)[\s:hd\u00b0]+(\d+(?:\.\d*)?)[\s:m'\u2032]*(\d+(?:\.\d*)?)?[s\"\u2033]?"
)
#: The columns that journals' tables split an angle into.
_SPLIT = {"ra": ("rah", "ram", "ras"), "dec": ("de-", "ded", "dem", "des")}


def _sexagesimal(texts: list[str], finder: Finder) -> Array:
    """In units of the first field."""
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if text.lower() in MISSING:
            continue
        found = _SEXAGESIMAL.fullmatch(text)
        if not found or max(float(found[3]), float(found[4] or 0)) > 60:
            raise ValueError(f"{finder.sheet.place(row)}: {text!r} is not an angle")
        size = int(found[2]) + float(found[3]) / 60 + float(found[4] or 0) / 3600
        values[row] = -size if found[1] in ("-", "\u2212") else size
    return values


def sky_field(finder: Finder, role: str) -> Field | None:
    """Right ascensions or declinations: decimal degrees, or sexagesimal hours and degrees."""
    is_ra = role.endswith("ra")
    columns = finder.candidates(role)[:1]  # VizieR adds copies of its own at the end
    pieces = [finder.named([name]) for name in _SPLIT["ra" if is_ra else "dec"]]
    if not (columns or all(pieces)):
        return None
    column = (columns or pieces[0])[0]
    if columns and not column.is_text:
        if written_unit(column) or role in finder.units:
            return finder.field(role, column, u.deg)
        finder.record(role, column, " in deg (default)")
        return Field(column, u.deg, None)
    texts = column.labels()
    if not columns:
        texts = [
            " ".join(cells).strip()
            for cells in zip(*(piece[0].labels() for piece in pieces), strict=True)
        ]
    finder.record(role, column, f", sexagesimal {'hours' if is_ra else 'degrees'}")
    return Field(
        Column(column.heading, _sexagesimal(texts, finder) * (15 if is_ra else 1)), u.deg, None
    )


@np.errstate(invalid="ignore")
def separation(
    ra: u.Quantity, dec: u.Quantity, center_ra: u.Quantity, center_dec: u.Quantity
) -> u.Quantity:
    """The angle between places."""
    from astropy.coordinates import angular_separation  # slow to import

    if (np.abs(dec) > 90 * u.deg).any() or (np.abs(center_dec) > 90 * u.deg).any():
        raise ValueError("a declination is beyond 90 degrees; check the columns of ra and dec")
    return angular_separation(ra, dec, center_ra, center_dec).to(u.deg)
