"""Levenberg-Marquardt within limits, for many problems and starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array

#: Given points and the problem of each, an array (point, coordinate + 1, residual): the
#: derivatives of the residuals, then the residuals, which are NaN where none exist.
Linearize = Callable[[Array, Array], Array]

_LONGEST_STEP = 1.5
_RIDGE = 1e-15
#: Points linearized at once.
_BLOCK = 500


class Minimum(NamedTuple):
    """The best point of each problem, whose cost is infinite if there was none."""

    x: Array
    cost: Array
    #: The Gauss-Newton approximation to half the cost's second derivatives.
    hessian: Array
    converged: Array


def gram(rows: Array) -> Array:
    """The products of each pair of rows, for a stack of matrices."""
    result = np.empty((*rows.shape[:2], rows.shape[1]))
    for i in range(rows.shape[1]):
        result[:, i, i:] = result[:, i:, i] = np.einsum("nb,nkb->nk", rows[:, i], rows[:, i:])
    return result


def _moments(linearize: Linearize, x: Array, problem: Array) -> Array:
    """The `gram` of each point's rows, taken so few at a time that they stay in the cache."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, max(len(x), 1), _BLOCK)]
    return np.concatenate([gram(linearize(x[block], problem[block])) for block in blocks])


def differences(function: Callable[[Array], Array], x: Array, step: float = 1e-4) -> Array:
    """A function from points (n, k) to values (n, m), linearized by central differences."""
    count, size = x.shape
    offsets = step * np.concatenate([np.eye(size), np.zeros((1, size)), -np.eye(size)])
    values = function((x[:, None] + offsets).reshape(-1, size)).reshape(count, len(offsets), -1)
    derivatives = (values[:, :size] - values[:, size + 1 :]) / (2 * step)
    return np.concatenate([derivatives, values[:, size, None]], axis=1)


def regularized(hessian: Array, held: Array, damping: Array | float = 0.0) -> Array:
    """Matrices that can be inverted, in which the ``held`` coordinates cannot move."""
    result = hessian.copy()
    diagonal = np.einsum("nii->ni", result)
    size = diagonal.sum(axis=1) + 1e-200
    diagonal += (damping + _RIDGE * size)[:, None] + held * (1e30 * size[:, None])
    return result


def is_singular(hessian: Array, inverse: Array) -> Array:
    """Whether an inverse of `regularized` owes its size to the regularization."""
    return np.asarray(_RIDGE * np.einsum("nii->n", hessian) * np.einsum("nii->n", inverse) > 0.05)


def _step(moments: Array, x: Array, box: Array, damping: Array) -> Array:
    """A damped Gauss-Newton step, which slides along any limit that it pushes against."""
    hessian, downhill = moments[:, :-1, :-1], -moments[:, :-1, -1:]
    held = np.zeros(x.shape, bool)
    step = np.linalg.solve(regularized(hessian, held, damping), downhill)[..., 0]
    while (blocked := np.where(step < 0, x <= box[0], x >= box[1]) & ~held).any():
        held |= blocked
        rows = blocked.any(axis=1)
        matrix = regularized(hessian[rows], held[rows], damping[rows])
        step[rows] = np.linalg.solve(matrix, downhill[rows])[..., 0] * ~held[rows]
    # Shortened as a whole: clipping one coordinate would leave a narrow valley.
    room = np.minimum(np.where(step < 0, x - box[0], box[1] - x) + 1e-12, _LONGEST_STEP)
    return step / np.maximum((np.abs(step) / room).max(axis=1, keepdims=True), 1)


def _leaders(cost: Array, problem: Array, count: int) -> Array:
    """The index of each problem's cheapest start, or -1."""
    order = np.argsort(cost)[::-1]
    leaders = np.full(count, -1)
    leaders[problem[order]] = order  # the last assignment stands
    return leaders


def descend(
    linearize: Linearize,
    x: Array,
    problem: Array,
    box: Array,
    ceiling: Array,
    iterations: int = 150,
) -> Minimum:
    """Minimise sums of squares from starts ``x``, each of which belongs to a ``problem``.

    A start is given up once it cannot beat another, or its problem's ``ceiling``.
    """
    x = x.copy()
    moments = _moments(linearize, x, problem)
    cost = np.where(np.isfinite(moments).all(axis=(1, 2)), moments[:, -1, -1], np.inf)
    damping, converged = np.zeros(len(x)), np.zeros(len(x), bool)
    active = np.flatnonzero(cost < np.inf)
    rivalry = len(x) > len(ceiling) or np.isfinite(ceiling).any()

    for iteration in range(iterations):
        here, local, before = x[active], moments[active], cost[active]
        step = _step(local, here, box, damping[active])
        there = np.clip(here + step, *box)
        curvature = np.einsum("ni,nij,nj->n", step, local[:, :-1, :-1], step)
        gain = -2 * np.einsum("ni,ni->n", step, local[:, :-1, -1]) - curvature
        length = np.abs(step).max(axis=1, initial=0)

        # A last short step is safe to take on trust, which saves an evaluation.
        free = ((there > box[0]) & (there < box[1]) | (there == here)).all(axis=1)
        short = free & (length < 1e-3) & (damping[active] == 0)
        trusted = short & ((gain < 1e-6 * before) | (length < 1e-7))
        done = trusted | free & ((gain < 1e-10 * before) | (length < 1e-9))
        x[active[trusted]] = there[trusted]
        cost[active[trusted]] = np.maximum(before - gain, 0)[trusted]
        converged[active[done]] = True
        going = ~done & np.isfinite(gain)
        if rivalry and iteration > 1:
            leader = _leaders(cost, problem, len(ceiling))[problem[active]]
            bar = np.minimum(cost[leader], ceiling[problem[active]])
            following = (leader != active) & (np.abs(here - x[leader]).max(axis=1) < 0.1)
            going &= ~following & ((before - 30 * gain <= bar) | ~free)
        if not going.any():
            break
        active, there, gain, before = active[going], there[going], gain[going], before[going]

        trial = _moments(linearize, there, problem[active])
        ratio = (before - trial[:, -1, -1]) / gain
        better = (trial[:, -1, -1] <= before) & np.isfinite(trial).all(axis=(1, 2))
        moved = active[better]
        x[moved], moments[moved], cost[moved] = there[better], trial[better], trial[better, -1, -1]
        # Measured against the curvature along the step, however flat the valley is.
        scale = gain / (step[going] ** 2).sum(axis=1)
        old = damping[active]
        eased = np.where(ratio > 0.7, old / 4 * (old > 0.02 * scale), old)
        damping[active] = np.where(better & (ratio > 0.3), eased, 2 * old + scale)

    best = _leaders(cost, problem, len(ceiling))
    if not len(x):
        size = (len(ceiling), box.shape[1])
        return Minimum(
            np.full(size, np.nan), ceiling + np.inf, np.zeros((*size, size[1])), best > 0
        )
    return Minimum(
        x[best], np.where(best < 0, np.inf, cost[best]), moments[best, :-1, :-1], converged[best]
    )
