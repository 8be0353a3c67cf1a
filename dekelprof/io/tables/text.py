"""The lines of a text file, in whatever encoding it has."""

import codecs
import re
from itertools import islice
from pathlib import Path

from ..files import open_bytes, wide_encoding

#: In bytes. SPARC's table of all its curves has a quarter of a megabyte.
SIZE_LIMIT = 50_000_000
#: In characters: room for some thousands of columns.
LINE_LIMIT = 100_000
_CHUNK = 2**16
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)


def check_size(size: int) -> None:
    """Refuse more text than can be held."""
    if size > SIZE_LIMIT:
        raise ValueError(
            f"the file is over the limit for text tables, {SIZE_LIMIT / 1e6:g} MB; save it as "
            "HDF5 or FITS"
        )


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """A file's text, and whether its encoding had to be guessed."""
    check_size(path.stat().st_size)
    with open_bytes(path) as file:
        data = b"".join(islice(iter(lambda: file.read(_CHUNK), b""), SIZE_LIMIT // _CHUNK + 1))
    check_size(len(data))
    if data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    try:
        text, guessed = data.decode(wide_encoding(data[:4096]) or encoding or "utf-8"), False
    except LookupError:
        raise ValueError(f"the option encoding names {encoding!r}, which is unknown") from None
    except UnicodeDecodeError as error:
        if encoding or wide_encoding(data[:4096]):
            raise ValueError(
                f"byte {error.start} is not {error.encoding} text; the file is cut off, or pass "
                "encoding to name another"
            ) from None
        text, guessed = data.decode("cp1252", "replace"), True
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOKALIKES), guessed


def to_lines(text: str) -> list[str]:
    """Text, cut at any kind of line end."""
    lines = re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n")
    if len(longest := max(lines, key=len)) > LINE_LIMIT:
        raise ValueError(
            f"line {lines.index(longest) + 1} has {len(longest):,} characters, over the limit of "
            f"{LINE_LIMIT:,}; a table has a line for each row"
        )
    return lines
