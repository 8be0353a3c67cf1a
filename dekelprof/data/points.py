"""Cleaning that every measured table needs."""

import numpy as np

from .._typing import Array
from ..exceptions import warn


def usable_points(columns: dict[str, Array]) -> dict[str, Array]:
    """Columns without their missing points, in order of ``columns["radius"]``."""
    radius = columns["radius"]
    for name, column in columns.items():
        if column.ndim != 1 or column.shape != radius.shape:
            raise ValueError(
                f"{name} has shape {column.shape} and radius {radius.shape}; they must be "
                "one-dimensional and of one length"
            )
    known = np.isfinite(list(columns.values())).all(axis=0)
    if not known.all():
        warn(f"dropped {np.sum(~known)} of {known.size} points that are NaN, infinite or masked")
    order = np.argsort(radius[known], kind="stable")
    return {name: column[known][order] for name, column in columns.items()}


def unrounded(radius: Array) -> Array:
    """Sorted radii, restored to the logarithmic grid that they were rounded from, if any."""
    digits = next((n for n in range(-2, 7) if np.allclose(radius, radius.round(n), 1e-12, 0)), None)
    if digits is None or len(radius) < 8 or radius[0] <= 0:
        return radius
    quantum, index = 10.0**-digits, np.arange(len(radius))
    grid = np.exp(np.polyval(np.polyfit(index, np.log(radius), 1, w=radius), index))
    # Over a narrow span, evenly spaced whole numbers would pass for such a grid.
    wide = radius[-1] > 3 * radius[0] and radius[-1] - radius[-2] > 3 * quantum
    return grid if wide and np.abs(grid - radius).max() < 0.75 * quantum else radius


def is_logarithmic(radius: Array) -> bool:
    """Whether radii, missing ones aside, are about evenly spaced in their logarithm."""
    with np.errstate(all="ignore"):
        steps = np.diff(np.log(radius))
    steps = steps[np.isfinite(steps)]
    return bool(steps.size < 2 or np.ptp(steps) < 0.25 * abs(np.median(steps)))


def merge_repeats(radius: Array, values: Array) -> tuple[Array, Array]:
    """Distinct radii, with the mean of the values at each."""
    distinct, group, count = np.unique(radius, return_inverse=True, return_counts=True)
    return distinct, np.bincount(group, values) / count


def frozen(values: Array) -> Array:
    """The array, made read-only so that nothing derived from it goes stale."""
    values.flags.writeable = False
    return values
