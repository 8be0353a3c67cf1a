"""Levenberg-Marquardt within limits, for many problems and starts at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._typing import Array

#: Given points and the problem of each, an array (point, coordinate + 1, residual): the
#: derivatives of the residuals, then the residuals, which are NaN where none exist.
Linearize = Callable[[Array, Array], Array]

#: In any coordinate: a factor of 4.5, beyond which no linearization holds.
_LONGEST_STEP = 1.5
#: Added to the curvature, as a share of its trace: about its rounding.
_RIDGE = 1e-15
#: A step this short is taken on trust if it gains under `_TRUSTED_GAIN` of the cost, or in any
#: case if it is under `_TRUSTED_STEP`: what it leaves is of the order of its square.
_SHORT_STEP, _TRUSTED_GAIN, _TRUSTED_STEP = 1e-3, 1e-6, 1e-7
#: A descent has ended at this gain, as a share of the cost, or at this step.
_LEAST_GAIN, _LEAST_STEP = 1e-10, 1e-9
#: A start is given up within this of a better one, or if so many times its next gain would not do.
_SAME_PLACE, _OUT_OF_REACH = 0.1, 30
#: The damping is eased above, and raised below, these shares of the predicted gain (More 1978).
_GOOD_STEP, _POOR_STEP = 0.7, 0.3
#: Given a resolution, a descent also ends at a gain of this share of it.
_ENOUGH = 1e-7
#: Points linearized at once.
_BLOCK = 500
#: Below this many matrices, one product is quicker than a sum for each row.
_FEW = 50


class Minimum(NamedTuple):
    """The best point of each problem, whose cost is infinite if there was none."""

    x: Array
    cost: Array
    #: The Gauss-Newton approximation to half the cost's second derivatives.
    hessian: Array
    converged: Array
    #: As `Linearize` gives them there, to first order.
    rows: Array


def gram(rows: Array) -> Array:
    """The products of each pair of rows, for a stack of matrices."""
    if len(rows) < _FEW:
        return np.asarray(rows @ rows.mT)
    result = np.empty((*rows.shape[:2], rows.shape[1]))
    for i in range(rows.shape[1]):
        result[:, i, i:] = result[:, i:, i] = np.einsum("nb,nkb->nk", rows[:, i], rows[:, i:])
    return result


def _evaluate(linearize: Linearize, x: Array, problem: Array) -> tuple[Array, Array]:
    """Each point's rows and their `gram`, taken so few at a time that they stay in the cache."""
    first = linearize(x[:_BLOCK], problem[:_BLOCK])
    if len(x) <= _BLOCK:
        return first, gram(first)
    rows, moments = np.empty((len(x), *first.shape[1:])), np.empty((len(x), *first.shape[1:2] * 2))
    for block in (slice(start, start + _BLOCK) for start in range(0, len(x), _BLOCK)):
        rows[block] = some = linearize(x[block], problem[block]) if block.start else first
        moments[block] = gram(some)
    return rows, moments


@cache
def _stencil(size: int) -> Array:
    return np.concatenate([np.eye(size), np.zeros((1, size)), -np.eye(size)])


def differences(function: Callable[[Array], Array], x: Array, step: float = 1e-4) -> Array:
    """A function from points (n, k) to values (n, m), linearized by central differences."""
    count, size = x.shape
    offsets = step * _stencil(size)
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


def inverted(matrices: Array) -> Array:
    """The inverses of `regularized` matrices; for a stack of 2 x 2, far sooner than LAPACK's."""
    if matrices.shape[1] != 2 or len(matrices) < _FEW:
        return np.linalg.inv(matrices)
    (a, b), (_, d) = matrices.T
    return np.asarray((np.array([[d / a, -b / a], [-b / a, a / a]]) / (d - b / a * b)).T)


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
    resolution: float = 0.0,
    patience: int | None = None,
) -> Minimum:
    """Minimise sums of squares from starts ``x``, each of which belongs to a ``problem``.

    A start is given up once it cannot beat another, or its problem's ``ceiling``; or once it lies
    so near to a better one that their costs should differ by less than ``resolution``. After
    ``patience`` steps, it is given up unless its next step promises to take the lead.
    """
    x = x.copy()
    rows, moments = _evaluate(linearize, x, problem)
    cost = np.where(np.isfinite(moments).all(axis=(1, 2)), moments[:, -1, -1], np.inf)
    damping, converged = np.zeros(len(x)), np.zeros(len(x), bool)
    last_step = np.zeros(x.shape)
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
        short = free & (length < _SHORT_STEP) & (damping[active] == 0)
        trusted = short & ((gain < _TRUSTED_GAIN * before) | (length < _TRUSTED_STEP))
        done = trusted | free & (
            (gain < _LEAST_GAIN * before + _ENOUGH * resolution) | (length < _LEAST_STEP)
        )
        x[active[trusted]], last_step[active[trusted]] = there[trusted], step[trusted]
        cost[active[trusted]] = np.maximum(before - gain, 0)[trusted]
        converged[active[done]] = True
        going = ~done & np.isfinite(gain)
        if rivalry and iteration > (not resolution):
            leader = _leaders(cost, problem, len(ceiling))[problem[active]]
            bar = np.minimum(cost[leader], ceiling[problem[active]])
            near = np.abs(here - x[leader]).max(axis=1) < _SAME_PLACE
            if resolution:
                apart = (there - x[leader])[:, None]
                near |= (apart @ moments[leader, :-1, :-1] @ apart.mT)[:, 0, 0] < resolution
            following = (leader != active) & near
            going &= ~following & ((before - _OUT_OF_REACH * gain <= bar) | ~free)
            if patience is not None and iteration >= patience:
                going &= (leader == active) | (before - gain < bar)
        if not going.any():
            break
        active, there, gain, before = active[going], there[going], gain[going], before[going]

        trial_rows, trial = _evaluate(linearize, there, problem[active])
        ratio = (before - trial[:, -1, -1]) / gain
        better = (trial[:, -1, -1] <= before) & np.isfinite(trial).all(axis=(1, 2))
        moved = active[better]
        x[moved], moments[moved], cost[moved] = there[better], trial[better], trial[better, -1, -1]
        rows[moved] = trial_rows[better]
        # Measured against the curvature along the step, however flat the valley is.
        scale = gain / (step[going] ** 2).sum(axis=1)
        old = damping[active]
        eased = np.where(ratio > _GOOD_STEP, old / 4 * (old > 0.02 * scale), old)
        damping[active] = np.where(better & (ratio > _POOR_STEP), eased, 2 * old + scale)

    best = _leaders(cost, problem, len(ceiling))
    if not len(x):
        arrays = (np.full((len(ceiling), *a.shape[1:]), np.nan) for a in (x, moments, rows))
        x, moments, rows = arrays
        return Minimum(x, ceiling + np.inf, moments[:, :-1, :-1], best > 0, rows)
    if len(best) != len(x) or (best != np.arange(len(x))).any():
        rows = rows[best]
    rows[:, -1] += np.einsum("nk,nkb->nb", last_step[best], rows[:, :-1])
    cost = np.where(best < 0, np.inf, cost[best])
    return Minimum(x[best], cost, moments[best, :-1, :-1], converged[best], rows)
