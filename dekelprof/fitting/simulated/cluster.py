"""Spread a function of rows over Dask."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...exceptions import require


def connected(client: Any) -> AbstractContextManager[Any]:
    """A client as it is or, for a scheduler's address, one that is closed after use."""
    if isinstance(client, str):
        return require("distributed", "dask").Client(client, set_as_default=False)
    return nullcontext(client)


def run(
    job: Callable[..., dict[str, Array]], arrays: list[Any], size: int, client: Any
) -> dict[str, Array]:
    """``job(*arrays)``, in tasks of ``size`` rows; an array of one row goes to each whole."""
    dask = require("dask", "dask")

    def part(array: Any, start: int) -> Any:
        rows = array if len(array) == 1 else array[start : start + size]
        return rows if hasattr(rows, "dask") else dask.delayed(rows, pure=False, traverse=False)

    # Impure tasks get keys of their own, so a scheduler cannot take them for an earlier call's.
    task = dask.delayed(partial(job), pure=False)
    starts = range(0, max(map(len, arrays)), size)
    tasks = [task(*(part(array, start) for array in arrays)) for start in starts]
    with connected(client) as cluster:
        parts = dask.compute(*tasks, scheduler=None if cluster is None else cluster.get)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
