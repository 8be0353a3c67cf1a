"""What kind of file a path is, and how to replace one safely."""

import gzip
import os
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from ..exceptions import listing

_SIGNATURES = {
    b"\x89HDF": "hdf5",
    b"SIMPLE  =": "fits",
    b"\x93NUMPY": "npy",
    b"#ASDF": "asdf",
    b"PK\x03\x04": "archive",
    b"\xd0\xcf\x11\xe0": "archive",
}


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file's bytes, unpacked if it is gzipped."""
    with path.open("rb") as file:
        packed = file.peek(2)[:2] == b"\x1f\x8b"
        try:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file
        except (EOFError, zlib.error) as error:
            raise ValueError(f"the file is damaged or cut off: {error}") from None


def wide_encoding(head: bytes) -> str | None:
    """The encoding of UTF-16 or UTF-32 text, with or without a byte-order mark."""
    if head.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    for encoding, high, low in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if high.count(0) > 0.9 * len(high) and 0 not in low:
            return encoding
    return None


def kind_of(path: Path) -> str:
    """By content: "hdf5", "fits", "npy", "asdf", "votable", "ahf", "text" or "binary"."""
    with open_bytes(path) as file:
        head = file.read(4096)
    if not head.strip():
        raise ValueError("the file is empty")
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            if kind == "archive":
                raise ValueError("the file is a spreadsheet or an archive; save its table as CSV")
            return kind
    text = head.decode(wide_encoding(head) or "latin-1", "replace")
    if "\0" in text:
        return "binary"
    if "<VOTABLE" in text.upper():
        return "votable"
    return "ahf" if "M_in_r(3)" in text else "text"


def stem(path: Path) -> str:
    """The name of a file's one object."""
    return Path(path.name.removesuffix(".gz")).stem


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of ``path`` only if all goes well."""
    check_destination(path)
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_suffix(path: Path, known: Collection[str]) -> None:
    """Fail unless a file's name tells its format."""
    if path.suffix.lower() not in known:
        raise ValueError(
            f"cannot tell a format from the name {path.name!r}; end it in one of {listing(known)}"
        )


def check_destination(path: Path) -> None:
    """Fail now, and not after the work, if a file cannot be written."""
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {path}: it is not an ordinary file")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: the folder is read-only")
