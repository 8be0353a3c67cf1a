"""The objects in a file, named before they are read, so that a bad one spoils no other."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..exceptions import UnitsError, some_of, warn

T = TypeVar("T")


@dataclass(frozen=True)
class Entry(Generic[T]):
    """An object that can be loaded until the next entry is asked for."""

    name: str
    load: Callable[[], T]


@contextmanager
def errors_about(source: object) -> Iterator[None]:
    """Put the name of a file in front of errors about it."""
    try:
        yield
    except ValueError as error:
        kind = UnitsError if isinstance(error, UnitsError) else ValueError
        raise kind(f"{source}: {error}") from None


def named(entries: Iterable[Entry[T]], name: object) -> Iterator[Entry[T]]:
    """The entry of that name or, with none given, all."""
    if name is None:
        yield from entries
        return
    names = []
    for entry in entries:
        if entry.name == str(name):
            yield entry
            return
        names.append(entry.name)
    raise ValueError(f"nothing is named {str(name)!r}; pass name, as one of {some_of(names)}")


def attempt_all(entries: Iterable[Entry[T]]) -> tuple[list[T], list[tuple[str, ValueError]]]:
    """What can be loaded, which must be something; and the others, with their errors."""
    loaded, failures = [], []
    for entry in entries:
        try:
            loaded.append(entry.load())
        except ValueError as error:
            failures.append((entry.name, error))
    if not loaded:
        raise failures[0][1] if failures else ValueError("the file has no rows")
    return loaded, failures


def only(entries: Iterable[Entry[T]], name: object) -> T:
    """The entry of that name or, with none given, the only one."""

    def alone() -> Iterator[Entry[T]]:
        chosen = named(entries, name)
        for first in chosen:
            yield first
            if names := [entry.name for entry in chosen]:
                raise ValueError(
                    f"there are {len(names) + 1} objects; pass name, as one of "
                    f"{some_of([first.name, *names])}"
                )

    return attempt_all(alone())[0][0]


def every(entries: Iterable[Entry[T]], source: object) -> list[T]:
    """All entries that can be loaded, with a warning for each of the others."""
    loaded, failures = attempt_all(entries)
    for name, error in failures:
        warn(f"{source}: left out {name!r}: {error}")
    return loaded
