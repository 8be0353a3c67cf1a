"""The paper's radial grid, and values and slopes read off measured points.

As in the shapes, ``t`` is ln(r / Rv). Functions of rows work along the last axis, so
that one halo and a catalogue are measured alike.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.sparse import csr_array

from .._typing import Array, Real
from ..shapes import INNER_RADIUS

#: The paper's grid has 35 points a decade, and passes through the virial radius.
STEP = np.log(10) / 35
_WINDOW = 11


def grid_within(start: float, stop: float) -> Array:
    """The points of the paper's grid between two values of ``t``."""
    return STEP * np.arange(np.ceil(start / STEP - 1e-6), np.floor(stop / STEP + 1e-6) + 1)


def _window(grid: Array) -> int:
    return min(_WINDOW, len(grid) - 1 + len(grid) % 2)


def smooth_derivative(t: Array, values: Array) -> Array:
    """The derivative by ``t``, from a quadratic Savitzky-Golay filter on the paper's grid."""
    from scipy.signal import savgol_filter  # slow to import

    grid = grid_within(t[0], t[-1])
    if len(grid) < 3:
        raise ValueError("the radii span under 0.1 dex, too little to measure a slope")
    derivative = savgol_filter(PchipInterpolator(t, values)(grid), _window(grid), 2, 1, STEP)
    return np.asarray(PchipInterpolator(grid, derivative)(t))


def dot(a: Array, b: Array) -> Array:
    """The sum of products along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def quadratic_slope(x: Array, values: Array, weight: Array) -> tuple[Array, Array]:
    """The first and second derivative at x = 0 of each row's least-squares parabola."""
    total = weight.sum(axis=-1)
    mean = dot(weight, x) / total
    x = x - mean[..., None]
    # Orthogonal polynomials make the two coefficients independent.
    linear, square = weight * x, x * x
    norm = dot(linear, x)
    skew = dot(linear, square) / norm
    square = square - skew[..., None] * x - (norm / total)[..., None]
    quadratic = weight * square
    curvature = dot(quadratic, values) / dot(quadratic, square)
    return dot(linear, values) / norm - curvature * (2 * mean + skew), 2 * curvature


def inner_slope(t: Array, log_mass: Array, valid: Array) -> Real:
    """The slope of the mean density at 0.015 Rv, or NaN if points do not surround it.

    This is the Savitzky-Golay parabola, with a soft edge that suits any radii.
    """
    x = t - np.log(INNER_RADIUS)
    distance = x / (_WINDOW / 2 * STEP)
    for _ in range(4):
        distance *= distance
    with np.errstate(all="ignore"):
        slope, _ = quadratic_slope(x, log_mass, valid / (1 + distance))
    surrounded = (valid & (x <= 0)).any(axis=-1) & (valid & (x >= 0)).any(axis=-1)
    return np.where(surrounded & (valid.sum(axis=-1) > 2), 3 - slope, np.nan)[()]


def value_at_zero(t: Array, values: Array, valid: Array) -> Array:
    """Rising rows at t = 0, by a local cubic; NaN if that is over a grid step outside."""
    t, valid = np.broadcast_arrays(t, valid)
    if not valid.all():
        order = np.argsort(~valid, axis=-1, kind="stable")
        t, values, valid = (np.take_along_axis(a, order, -1) for a in (t, values, valid))
    count = valid.sum(axis=-1, keepdims=True)
    below = (valid & (t <= 0)).sum(axis=-1, keepdims=True)

    def around(size: int) -> tuple[Array, Array, Array]:
        first = np.maximum(np.minimum(below - size // 2, count - size), 0)
        index = np.minimum(first + np.arange(size), np.maximum(count - 1, 0))
        x, y = (np.take_along_axis(a, index, -1).T for a in (t, values))
        return x, y, _neville(x, y)

    with np.errstate(all="ignore"):
        (left, right), (low, high), line = around(2)
        cubic = np.clip(around(4)[2], low, high)
    inside = (left <= 0) & (right >= 0) & np.isfinite(cubic)
    near = (left < STEP) & (right > -STEP)
    return np.where(inside, cubic, np.where(near, line, np.nan))


def smooth_derivative_adjoint(t: Array, weights: Array) -> Array:
    """Weights on some values that do what rows of ``weights`` do on their `smooth_derivative`."""
    from scipy.signal import savgol_filter  # slow to import

    def interpolation(known: Array, wanted: Array) -> Any:
        place = np.interp(wanted, known, np.arange(len(known)))
        left = np.minimum(place.astype(int), len(known) - 2)
        shares, rows = (
            np.append(1 - (place - left), place - left),
            np.tile(np.arange(len(wanted)), 2),
        )
        return csr_array((shares, (rows, np.append(left, left + 1))), (len(wanted), len(known)))

    grid = grid_within(t[0], t[-1])
    derivative = savgol_filter(np.eye(len(grid)), _window(grid), 2, 1, STEP, axis=0)
    return np.asarray(weights @ interpolation(grid, t) @ derivative @ interpolation(t, grid))


def one_value_at_zero(t: Array, values: Array) -> float:
    """`value_at_zero` of one row with no gaps, on Python's floats, which for four are quicker."""
    below = int(np.count_nonzero(t <= 0))
    start = max(min(below - 2, len(t) - 4), 0)
    x, y = t[start : start + 4].tolist(), values[start : start + 4].tolist()
    left = max(min(below - 1, len(t) - 2), 0) - start
    if len(x) < 2 or not all(a < b for a, b in pairwise(x)):
        return float(value_at_zero(t, values, np.array(True)))
    if len(x) == 4 and x[left] <= 0 <= x[left + 1]:
        return float(min(max(_neville(x, y), y[left]), y[left + 1]))
    near = x[left] < STEP and x[left + 1] > -STEP
    return float(_neville(x[left : left + 2], y[left : left + 2])) if near else np.nan


def _neville(x: Any, y: Any) -> Any:
    """The polynomial through some points, at x = 0."""
    for level in range(1, len(x)):
        y = [(b * p - a * q) / (b - a) for a, b, p, q in zip(x, x[level:], y, y[1:], strict=False)]
    return y[0]
