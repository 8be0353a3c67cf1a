"""Tables on standard output; notes, warnings and errors, a line each, on standard error."""

import json
import logging
import re
import sys
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from astropy.table import Table

from ..exceptions import DekelProfWarning
from ..flags import FLAGS, ordered
from ..progress import to_stderr


@dataclass
class _Run:
    """What the messages of one command have in common."""

    options: Collection[str] = ()
    subject: str = ""
    said: set[str] = field(default_factory=set)


_run = _Run()


def describe(message: object) -> str:
    """A message on one line, with the library's arguments spelled as options."""
    if isinstance(message, OSError) and message.filename:
        message = f"{message.filename}: {message.strerror}"
    text = " ".join(str(message).split())
    text = re.sub(r"(column|unit)s=\{'(\w+)': ([^}]+)\}", r"--\1 \2=\3", text)
    text = re.sub(r"(pass|;|:) (column|unit)s\b(?= names|$|\.)", r"\1 --\2", text)
    text = text.replace("comoving=False", "--physical").replace("comoving=True", "--comoving")
    for name in _run.options:
        # A plain word is an option only where the reader is told to pass it.
        before = (
            r"(?<![\w'=/.-])(?<!the )(?<!--column )(?<!--unit )"
            if "_" in name
            else r"(?:(?<=pass )|(?<=option )|(?<=leave ))"
        )
        text = re.sub(rf"{before}{name}(?![\w'=/]|\.\w)", "--" + name.replace("_", "-"), text)
    return text


def say(kind: str, message: object) -> None:
    """Print a note, a warning or an error, unless it has been printed already."""
    subject = f"{_run.subject}: " if _run.subject and kind == "warning" else ""
    line = f"dekelprof: {kind}: {subject}{describe(message)}"
    if line not in _run.said:
        if len(_run.said) < 10_000:
            _run.said.add(line)
        to_stderr("\r\x1b[K" * sys.stderr.isatty() + line + "\n")


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Name what the warnings are about, where there are many objects."""
    _run.subject = subject
    try:
        yield
    finally:
        _run.subject = ""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@contextmanager
def reporting(options: Collection[str]) -> Iterator[None]:
    """Print the library's notes and warnings."""
    _run.options, _run.said = options, set()
    logger, handler = logging.getLogger("dekelprof"), _Notes()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DekelProfWarning)
            warnings.showwarning = lambda message, *args, **kwargs: say("warning", message)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def show(table: Table, formats: Mapping[str, str]) -> None:
    """Print those of the columns in ``formats`` that have values; NaN is left blank."""
    table, columns = Table(table, copy=False), []
    for name, spec in formats.items():
        if name in table.colnames:
            cells = ["" if spec and np.isnan(v) else format(v, spec) for v in table[name].tolist()]
            if any(cells):
                cells = [
                    name,
                    str(table[name].unit or "").replace("solMass", "Msun").replace(" / ", "/"),
                    *cells,
                ]
                width = max(map(len, cells))
                columns.append([cell.rjust(width) if spec else cell.ljust(width) for cell in cells])
    for cells_of_line in zip(*columns, strict=True):
        if line := "  ".join(cells_of_line).rstrip():
            print(line)


def count_flags(rows: Iterable[str]) -> Counter[str]:
    """How many rows of a table's column have each flag."""
    return Counter(word for row in rows for word in row.split(",") if word)


def report(reading: Mapping[str, str], flags: Mapping[str, int], rows: int) -> None:
    """Say how the data were read, and what to do about each flag."""
    if reading:
        texts = (
            f"{item}: {text if text.count(' | ') < 3 else 'various'}"
            for item, text in reading.items()
        )
        to_stderr(f"dekelprof: note: read as: {'; '.join(texts)}\n")
    for word in ordered(flags):
        share = f" on {flags[word]} of {rows} rows" if rows > 1 else ""
        say("warning", f"flag '{word}'{share}: {FLAGS[word]}")


def report_on(table: Table) -> None:
    """`report`, for a table of results."""
    report(json.loads(table.meta.get("reading", "{}")), count_flags(table["flags"]), len(table))
