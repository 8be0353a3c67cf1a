"""The package's warning, and the pieces that its messages are made of."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from inspect import currentframe
from typing import Any

from astropy.units import UnitConversionError
from astropy.utils.exceptions import AstropyUserWarning

#: astropy's UnitsError is no ValueError, as all other bad input is; this subclass is both.
UnitsError = UnitConversionError
#: What parts the `Problems` in one message.
ALSO = ". Also: "


class DekelProfWarning(AstropyUserWarning):
    """Data were dropped or assumed, or a result needs care.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", dp.DekelProfWarning)
    """


def warn(message: str) -> None:
    """Issue a `DekelProfWarning` that points at the caller of the package."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("dekelprof."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DekelProfWarning, stacklevel=level)


def note(message: str) -> None:
    """Log a choice that was made as documented; the command line prints these."""
    logging.getLogger("dekelprof").info(message)


def listing(names: Iterable[object]) -> str:
    """Names, quoted and joined for a message."""
    return ", ".join(repr(name) for name in names)


def some_of(names: Sequence[str], most: int = 9) -> str:
    """The `listing` of the first few names."""
    return listing(names[:most]) + ", ..." * (len(names) > most)


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}: install dekelprof with its "
            f"'{extra}' extra, as in pip install \".[{extra}]\""
        ) from error


@contextmanager
def errors_about(source: object) -> Iterator[None]:
    """Put the name of a file in front of errors about it."""
    try:
        yield
    except ValueError as error:
        kind = UnitsError if isinstance(error, UnitsError) else ValueError
        raise kind(f"{source}: {error}") from None


class RefusalError(ValueError):
    """Input that proved useless only as the work went on, so that the work is not worth keeping."""


class IncompleteError(ValueError):
    """A file that cannot be read without more options."""

    def __init__(self, message: str, reading: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.reading = reading or {}


class Problems:
    """Errors that are raised together, so that one try shows all that is missing.

    Each ``with problems:`` block may fail without stopping the next.
    """

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, problem: object) -> None:
        """Note one."""
        self.messages += [m for m in str(problem).split(ALSO) if m not in self.messages]

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if isinstance(error, ValueError):
            self.add(error)
        return isinstance(error, ValueError)

    def raise_any(self, reading: Mapping[str, str]) -> None:
        """Raise them all as one error, which keeps the record of what could be read."""
        if self.messages:
            raise IncompleteError(ALSO.join(self.messages), reading)
