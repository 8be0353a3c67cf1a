"""The objects in a file, named before they are read, so that a bad one spoils no other."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import astropy.units as u

from ..exceptions import listing, warn

T = TypeVar("T")


@dataclass(frozen=True)
class Entry(Generic[T]):
    """An object that can be loaded until the next entry is asked for."""

    name: str
    load: Callable[[], T]


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of a file or an object in front of errors about it."""
    try:
        yield
    except ValueError as error:
        kind = u.UnitsError if isinstance(error, u.UnitsError) else ValueError
        raise kind(f"{source}: {error}") from None


def only(entries: Iterable[Entry[T]], name: object) -> T:
    """The entry of that name or, with none given, the only one."""
    names, found = [], []
    for entry in entries:
        names.append(entry.name)
        if name is not None and entry.name == str(name):
            return entry.load()
        if name is None and len(names) == 1:
            try:
                found.append(entry.load())
            except ValueError as error:
                failure = error
    if name is None and len(names) == 1:
        if not found:
            raise failure
        return found[0]
    shown = listing(names[:8]) + ", ..." * (len(names) > 8)
    problem = (
        f"there are {len(names)} objects" if name is None else f"nothing is named {str(name)!r}"
    )
    raise ValueError(f"{problem}; pass name, as one of {shown}")


def every(entries: Iterable[Entry[T]], path: Path) -> list[T]:
    """All entries that can be loaded, with a warning for each of the others."""
    loaded, failures = [], []
    for entry in entries:
        try:
            loaded.append(entry.load())
        except ValueError as error:
            failures.append((entry.name, error))
    if failures and not loaded:
        raise failures[0][1]
    for name, cause in failures:
        warn(f"{path}: left out {name!r}: {cause}")
    return loaded
