import shlex
from contextlib import chdir
from pathlib import Path

import awkward_files
import numpy as np
import pytest
from astropy.table import QTable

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


@pytest.fixture(scope="session")
def _awkward_folder(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("awkward")):
        awkward_files.snapshots(), awkward_files.profiles(), awkward_files.curves()
    return folder


@pytest.fixture
def awkward(_awkward_folder):
    """Fill the folder with `awkward_files`."""
    for path in _awkward_folder.iterdir():
        Path(path.name).hardlink_to(path)


@pytest.fixture
def table_of(run):
    """Run a command, and return the table that it writes."""

    def table_of(command):
        run(f"{command} -o result.ecsv")
        table = QTable.read("result.ecsv")
        for name in {"flags", "reason"} & set(table.colnames):
            table[name] = np.ma.filled(np.ma.asarray(table[name], str), "")
        return table

    return table_of
