"""Spread work over Dask, with only a few tasks' data in hand at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..._typing import Array
from ...exceptions import require

T = TypeVar("T")


def connected(client: Any) -> AbstractContextManager[Any]:
    """A client as it is or, for a cluster or its address, one that is closed after use."""
    if client is None or hasattr(client, "submit"):
        return nullcontext(client)
    if not (isinstance(client, str) or hasattr(client, "scheduler_address")):
        raise TypeError(
            f"client is a {type(client).__name__}; pass a Dask client, cluster or address"
        )
    return require("distributed", "dask").Client(client, set_as_default=False)


def _call(task: Callable[[], T]) -> T:
    return task()


def in_order(tasks: Iterable[Callable[[], T]], client: Any) -> Iterator[T]:
    """The result of each task, from this process or a client's workers."""
    if client is None:
        yield from map(_call, tasks)
        return
    ahead, pending = 2 * max(sum(client.nthreads().values()), 1), deque[Any]()
    for task in tasks:
        # Impure tasks get keys of their own, so a scheduler cannot take them for an earlier call's.
        pending.append(client.submit(_call, _Opaque(task), pure=False))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class _Opaque:
    """A task that Dask sends as it is, without looking into its arguments."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self.task = task

    def __call__(self) -> Any:
        return self.task()


def run(
    job: Callable[[Mapping[str, Any]], dict[str, Array]],
    arrays: dict[str, Any],
    size: int,
    client: Any,
) -> dict[str, Array]:
    """``job(arrays)``, in tasks of ``size`` rows; an array of one row goes to each whole."""

    def part(start: int) -> dict[str, Any]:
        return {
            name: a[:] if len(a) == 1 else a[start : start + size] for name, a in arrays.items()
        }

    blocks = map(part, range(0, max(map(len, arrays.values())), size))
    with connected(client) as cluster:
        if any(hasattr(array, "dask") for array in arrays.values()):
            dask = require("dask", "dask")
            tasks = [dask.delayed(partial(job), pure=False)(block) for block in blocks]
            parts = dask.compute(*tasks, scheduler=None if cluster is None else cluster.get)
        else:
            parts = list(in_order((partial(job, block) for block in blocks), cluster))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
