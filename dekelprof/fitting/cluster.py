"""Spread a function of rows over Dask."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import require


def run(
    job: Callable[..., dict[str, Array]], arrays: list[Any], size: int, client: Any
) -> dict[str, Array]:
    """``job(*arrays)``, in tasks of ``size`` rows; an array of one row goes to each whole."""
    dask = require("dask", "dask")

    def part(array: Any, start: int) -> Any:
        rows = array if len(array) == 1 else array[start : start + size]
        return rows if hasattr(rows, "dask") else dask.delayed(rows, pure=False, traverse=False)

    # Impure tasks get keys of their own, so a scheduler cannot take them for an earlier call's.
    task = dask.delayed(job.__call__, pure=False)
    starts = range(0, max(map(len, arrays)), size)
    tasks = [task(*(part(array, start) for array in arrays)) for start in starts]
    with ExitStack() as stack:
        if isinstance(client, str):
            connection = require("distributed", "dask").Client(client, set_as_default=False)
            client = stack.enter_context(connection)
        parts = dask.compute(*tasks, scheduler=None if client is None else client.get)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
