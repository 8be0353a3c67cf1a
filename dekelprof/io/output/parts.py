"""The finished parts of a long job, kept beside its output so that it can resume."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from astropy.table import Table

from ...exceptions import note
from ...version import __version__
from ..files import replacing


class Parts:
    """Numbered tables, which count only for the same inputs and settings."""

    def __init__(self, output: Path, inputs: Iterable[Path], settings: str) -> None:
        stamps = [
            (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in inputs
        ]
        self._job = hashlib.sha256(repr((__version__, settings, stamps)).encode()).hexdigest()[:16]
        self._folder = output.with_name(f"{output.name}.parts")
        if self._paths():
            note(f"resuming from {self._folder}")
        elif any(self._folder.glob("part-*.npz")):
            note(f"starting afresh, since {self._folder} is from other input or options")

    def _path(self, index: int) -> Path:
        return self._folder / f"part-{self._job}-{index:08d}.npz"

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob(f"part-{self._job}-*.npz"))

    def __contains__(self, index: int) -> bool:
        return self._path(index).exists()

    def save(self, index: int, table: Table) -> None:
        """Keep a part."""
        table = Table(table, copy=False)
        units = {name: str(table[name].unit) for name in table.colnames if table[name].unit}
        self._folder.mkdir(exist_ok=True)
        with replacing(self._path(index)) as draft:
            np.savez(
                draft, rows=table.as_array(), info=json.dumps({"units": units, "meta": table.meta})
            )

    def __iter__(self) -> Iterator[Table]:
        for path in self._paths():
            with np.load(path) as stored:
                yield Table(stored["rows"], **json.loads(str(stored["info"])))

    def discard(self) -> None:
        """Remove all parts, and their folder if it holds nothing else."""
        for path in list(self._folder.glob("*part-*.npz")):
            path.unlink()
        if self._folder.is_dir() and not any(self._folder.iterdir()):
            self._folder.rmdir()
