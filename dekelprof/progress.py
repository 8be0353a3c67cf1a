"""A progress bar on standard error, which leaves standard output to the results."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30


def to_stderr(text: str) -> None:
    """Write a message. If nobody reads on, as after ``2>&1 | head``, the work must still go on."""
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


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
            to_stderr(f"\r{title} [{bar}] {min(fraction, 1):4.0%}")

    report(0)
    try:
        yield report
    finally:
        if shown:
            to_stderr("\n")
