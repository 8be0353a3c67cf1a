"""Workbooks in the .xlsx format, as lines of text."""

import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...exceptions import require
from .text import check_size

#: A worksheet's XML is about this many times the size of the same table as text.
_MARKUP = 4


def _cell(value: Any) -> str:
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text or "#" in text[1:] else text


def worksheets(path: Path) -> Iterator[tuple[str, str]]:
    """The name of each visible worksheet, and its values parted by tabs."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise ValueError(
                    "the file is an archive, but no .xlsx; unpack it, or save it as CSV"
                )
            check_size(sum(item.file_size for item in archive.infolist()) // _MARKUP)
    except zipfile.BadZipFile:
        raise ValueError("the spreadsheet or archive is damaged or cut off") from None
    openpyxl = require("openpyxl", "xlsx")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are of styles and charts
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            grids = {}
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs state them wrongly
                grids[sheet.title] = [list(map(_cell, row)) for row in sheet.values]
        except Exception as error:  # whatever the damage leads it to
            raise ValueError(f"the spreadsheet cannot be read: {error}") from None
    for name, rows in grids.items():
        used = sorted({i for row in rows for i, cell in enumerate(row) if cell})
        yield (
            name,
            "\n".join("\t".join(row[i] if i < len(row) else "" for i in used) for row in rows),
        )
