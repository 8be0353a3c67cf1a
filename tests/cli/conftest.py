import shlex
from pathlib import Path

import pytest

from dekelprof.cli import main


@pytest.fixture
def run(capsys):
    """Run a command that must succeed, and return what it printed."""

    def run(command):
        status, printed = main(shlex.split(command)), capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return run


@pytest.fixture
def refused(capsys):
    """Run a command that must fail in one line and write nothing, and return that line."""

    def refused(command):
        before = {path: path.stat().st_mtime_ns for path in Path().iterdir()}
        try:
            status = main(shlex.split(command))
        except SystemExit as exit:
            status = exit.code
        lines = [line for line in capsys.readouterr().err.splitlines() if line and "%" not in line]
        assert status in (1, 2)
        assert {path: path.stat().st_mtime_ns for path in Path().iterdir()} == before
        (line,) = lines
        assert line.startswith("dekelprof: error: ")
        return line

    return refused
