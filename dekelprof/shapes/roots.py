"""Roots of many equations at once."""

from collections.abc import Callable

import numpy as np

from .._typing import Array, Real


def pick(values: Array, index: Array) -> Array:
    """One entry of the leading axis for each position on the others."""
    return np.take_along_axis(values, np.asarray(index)[None], axis=0)[0]


def refine_root(function: Callable[[Real], Real], a: Real, b: Real) -> Real:
    """The root between ``a`` and ``b``, or NaN where they do not bracket one.

    This is the Illinois method. scipy's elementwise solver would do, but its fixed
    cost of milliseconds is too much inside a sampler.
    """
    f_a, f_b = function(a), function(b)
    bracketed = np.sign(f_a) * np.sign(f_b) <= 0
    for _ in range(100):
        active = bracketed & (f_b != 0) & (np.abs(b - a) > 1e-14 * (1 + np.abs(b)))
        if not active.any():
            break
        secant = b - f_b * (b - a) / (f_b - f_a)
        usable = np.isfinite(secant) & np.isfinite(f_a)
        x = np.where(active, np.where(usable, secant, (a + b) / 2), b)
        f_x = function(x)
        crossed = np.sign(f_x) != np.sign(f_b)
        a, f_a = np.where(crossed | (x == b), b, a), np.where(crossed, f_b, f_a / 2)
        b, f_b = x, f_x
    return np.where(bracketed, b, np.nan)


def first_root(function: Callable[[Real], Real], grid: Array) -> Real:
    """The first root along the leading axis of ``grid``, or NaN if there is none."""
    sign = np.sign(function(grid))
    grid = np.broadcast_to(grid, sign.shape)
    # A run of zeros is an asymptote reached by rounding, not a root.
    change = (sign[:-1] * sign[1:] <= 0) & (sign[:-1] != 0)
    index = change.argmax(axis=0)
    root = refine_root(function, pick(grid, index), pick(grid, index + 1))
    return np.where(change.any(axis=0), root, np.nan)
