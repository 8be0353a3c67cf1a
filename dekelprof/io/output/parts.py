"""The finished parts of a long job, kept beside its output so that it can resume."""

import errno
import hashlib
import json
import os
import sys
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._typing import Array
from ...exceptions import RefusalError, note
from ...version import __version__
from .drafts import replacing


def _try_lock(descriptor: int) -> bool:
    """Lock a file until this process ends, however it does; False if another has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some parallel file systems have no locks; there, a part that goes missing is an error.
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


class Parts:
    """Named sets of arrays, which count only for the same inputs and settings.

    Inside a ``with`` block, no other run can use the same output.
    """

    def __init__(self, output: Path, inputs: Iterable[Path], settings: str) -> None:
        stamps = [(os.path.abspath(p), (s := p.stat()).st_size, s.st_mtime_ns) for p in inputs]  # noqa: PTH100
        self._job = hashlib.sha256(repr((__version__, settings, stamps)).encode()).hexdigest()[:16]
        self._output, self._folder = output, output.with_name(f"{output.name}.parts")
        self._lock = self._folder / "lock"

    def __enter__(self) -> Self:
        self._folder.mkdir(exist_ok=True)
        self._descriptor = os.open(self._lock, os.O_CREAT | os.O_RDWR, 0o666)
        # A run that ends removes the file, which a lock on the old one would not show.
        if not (_try_lock(self._descriptor) and self._holds_the_file()):
            os.close(self._descriptor)
            raise ValueError(
                f"another run is writing {self._output}; wait for it, or choose another name"
            )
        if any(self._folder.glob(f"part-{self._job}-*.npz")):
            note(f"resuming from {self._folder}")
        elif any(self._folder.glob("part-*.npz")):
            note(f"starting afresh, since {self._folder} is from other input or options")
        return self

    def _holds_the_file(self) -> bool:
        return self._lock.exists() and os.path.samestat(
            os.fstat(self._descriptor), self._lock.stat()
        )

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._lock.unlink()
        os.close(self._descriptor)
        with suppress(OSError):  # which it is while the folder holds parts
            self._folder.rmdir()

    def _path(self, key: object) -> Path:
        return self._folder / f"part-{self._job}-{key}.npz"

    def __contains__(self, key: object) -> bool:
        if not self._path(key).exists():
            return False
        with (
            suppress(zipfile.BadZipFile, OSError, EOFError),
            zipfile.ZipFile(self._path(key)) as archive,
        ):
            if archive.testzip() is None and "info.npy" in archive.namelist():
                return True
        note(f"a part in {self._folder} is damaged, and is made again")
        return False

    def save(self, key: object, arrays: Mapping[str, Array], info: Mapping[str, Any]) -> None:
        """Keep a part, with whatever JSON can say about it."""
        with replacing(self._path(key)) as draft:
            np.savez(draft, info=json.dumps(info), **arrays)  # type: ignore[arg-type]

    def _items(self, key: object, info: bool) -> Iterator[tuple[str, Array]]:
        try:
            with self._path(key).open("rb") as file, np.load(file) as stored:
                yield from ((name, stored[name]) for name in stored if (name == "info") == info)
        except (zipfile.BadZipFile, OSError, EOFError, ValueError):
            raise ValueError(
                f"a part in {self._folder} was lost during the run; run it again"
            ) from None

    def info(self, key: object) -> dict[str, Any]:
        """What was said about a part."""
        return dict(json.loads(str(dict(self._items(key, info=True))["info"])))

    def arrays(self, key: object) -> dict[str, Array]:
        """A part."""
        return dict(self._items(key, info=False))

    @contextmanager
    def unless_refused(self) -> Iterator[None]:
        """Keep the parts through any error but a `RefusalError`."""
        try:
            yield
        except RefusalError:
            self.discard()
            raise

    def discard(self) -> None:
        """Remove all parts."""
        for path in list(self._folder.glob("*part-*.npz")):
            path.unlink()
