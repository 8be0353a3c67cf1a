"""A progress bar on standard error, which leaves standard output to the results."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30


@contextmanager
def progress_bar(title: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done.

    astropy's bar draws nothing unless it has a terminal, so not in a batch job's log.
    """
    last = -1

    def report(fraction: float) -> None:
        nonlocal last
        filled = int(_WIDTH * min(fraction, 1))
        if shown and filled != last:
            last = filled
            bar = "#" * filled + "." * (_WIDTH - filled)
            print(f"\r{title} [{bar}] {min(fraction, 1):4.0%}", end="", file=sys.stderr, flush=True)

    report(0)
    try:
        yield report
    finally:
        if shown:
            print(file=sys.stderr)
