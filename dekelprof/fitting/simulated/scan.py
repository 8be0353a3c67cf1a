"""Starting points for fits to profiles, from a scan of the whole space.

At a fixed concentration the log density is linear in alpha and gamma_bar (exactly so
for the mean density of models a and b), so their best values need no iteration. With
the profiles tabulated once, the scan of many haloes is a matrix product.
"""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ..._typing import Array, Real
from ...data.smoothing import STEP, dot, quadratic_slope
from ...models.state import shape_family
from ...shapes import DekelShape
from ..nodes import nodes
from ..space import AXES, Space

#: Rows times nodes scanned at once, to stay in the processor's cache.
_BLOCK = 48_000
#: Between nodes, in ln c; halved where the scan is exact, and so worth interpolating.
_NODE_STEP = 0.5
#: How far a linear step holds in each coordinate: for alpha, to the next of its nodes.
_LINEAR_REACH = {"mass": 2, "alpha": 0.45, "gamma_bar": 0.6}
#: A minimum is followed up to this factor over the best, plus this mean squared residual: what
#: can hide between fine nodes, and between coarse ones.
_WORTH_FOLLOWING = ((1.5, 1e-6), (4, 3e-3))
_OFFSETS = np.arange(-2, 3)
_TO_QUARTIC = np.linalg.inv(np.vander(_OFFSETS, increasing=True))


class Templates:
    """The profiles at a space's nodes, and their derivatives, on one set of radii."""

    def __init__(self, space: Space, local: bool, t: Array) -> None:
        self.space = space
        self.exact = shape_family(space.model_class)[0] is DekelShape and not local
        self.linear = [name for name in ("mass", "gamma_bar", "alpha") if name in space.names]
        fine = (self.exact and "beta" not in space.names) or space.names == ("concentration",)
        slopes = (2.0,) if self.exact else (1.1, 1.8, 2.4)
        self.nodes = nodes(space, _NODE_STEP / (1 + fine), slopes, self.exact)
        self.flat = self.nodes.reshape(-1, len(space.names))

        profile, gradient = space.log_gradient(
            space.values(self.flat[:, None]), t, local, self.linear
        )
        terms = np.array(np.broadcast_arrays(*gradient, profile))
        self.usable = (np.abs(terms) < 1e8).all(axis=(0, 2))
        terms[:, ~self.usable] = 0
        self.pairs = list(combinations_with_replacement(range(len(terms)), 2))
        self.terms = terms.transpose(0, 2, 1).copy()
        self.products = np.array([self.terms[i] * self.terms[j] for i, j in self.pairs])
        self.reach = [self._reach(name) for name in self.linear]

    def _reach(self, name: str) -> Array:
        """How far each node's linear step may go, down and up."""
        index = self.space.names.index(name)
        here = self.flat[:, index]
        span = np.inf if self.exact and name != "mass" else _LINEAR_REACH[name]
        ends = np.clip([here - span, here + span], *self.space.box[:, index])
        return ends - here if name == "mass" else AXES[name].value(ends) - AXES[name].value(here)

    def _linear_fits(self, y: Array, weight: Array) -> tuple[Array, list[Array]]:
        """Each row's least sum of squares at each node, and the steps that give it."""
        weighted = weight * y
        *rhs, cross = weighted @ self.terms
        gram = dict(zip(self.pairs, weight @ self.products, strict=True))
        last = len(rhs)
        cost = np.multiply(cross, -2, out=cross)
        cost += dot(weighted, y)[:, None]
        cost += np.where(self.usable, gram[last, last], np.inf)
        rhs = [np.subtract(value, gram[i, last], out=value) for i, value in enumerate(rhs)]

        # Gaussian elimination, written out so that it runs over all rows and nodes.
        for i in range(last):
            for j in range(i + 1, last):
                factor = gram[i, j] / gram[i, i]
                rhs[j] = rhs[j] - factor * rhs[i]
                for k in range(j, last):
                    gram[j, k] = gram[j, k] - factor * gram[i, k]
        steps: list[Real] = [None] * last
        for i in reversed(range(last)):
            best = rhs[i] / gram[i, i]
            cost -= best * rhs[i]
            for j in range(i + 1, last):
                best -= gram[i, j] / gram[i, i] * steps[j]
            steps[i] = np.minimum(np.maximum(best, self.reach[i][0]), self.reach[i][1])
            best -= steps[i]
            best *= best
            best *= gram[i, i]
            cost += best
        return np.fmin(cost, np.inf, out=cost), steps

    def _points(self, steps: list[Array], rows: Array, node: Array) -> Array:
        x = self.flat[node]
        for name, step in zip(self.linear, steps, strict=True):
            i, axis = self.space.names.index(name), AXES[name]
            moved = x[..., i] + step[rows, node]
            if name != "mass":
                moved = axis.coordinate(axis.value(x[..., i]) + step[rows, node])
            x[..., i] = moved
        return x

    def starts(self, y: Array, weight: Array, most: int) -> tuple[Array, Array]:
        """The best few local minima of each row: their points, and the row of each."""
        cost, steps = self._linear_fits(y, weight)
        kinds, count, alphas, _ = self.nodes.shape
        by_alpha = cost.reshape(len(y), kinds, count, alphas)
        along = by_alpha[..., 0].copy()
        for i in range(1, alphas):
            np.minimum(along, by_alpha[..., i], out=along)

        # Between coarse nodes the cost can fall far below the scan's.
        best = np.maximum(along.min(axis=(1, 2), keepdims=True), 0)
        coarse = kinds > 1 or alphas > 1
        factor, slack = _WORTH_FOLLOWING[coarse]
        chosen = along <= factor * best + slack * weight.sum(axis=1)[:, None, None]
        chosen[..., 1:] &= along[..., 1:] < along[..., :-1]
        chosen[..., :-1] &= along[..., :-1] <= along[..., 1:]
        rows, place = np.divmod(np.flatnonzero(chosen), kinds * count)
        order = np.lexsort((along.reshape(len(y), -1)[rows, place], rows))
        kept = order[np.arange(len(rows)) - np.searchsorted(rows, rows) < most]
        rows, place = rows[kept], place[kept]
        node = place * alphas + by_alpha.reshape(len(y), -1, alphas)[rows, place].argmin(axis=1)
        if coarse:
            return self._points(steps, rows, node), rows

        # Interpolating around each minimum leaves the descent little more than a check.
        around = node + _OFFSETS[:, None] * ((node > 1) & (node < count - 2))
        weights = _weights_at_minimum(cost[rows, around])
        return np.einsum("in,ink->nk", weights, self._points(steps, rows, around)), rows


def _weights_at_minimum(costs: Array) -> Array:
    """The weights that interpolate to the minimum of the quartic through each column."""
    _, linear, square, cube, fourth = _TO_QUARTIC @ costs
    x = np.zeros(len(linear))
    for _ in range(3):  # Newton's method
        slope = linear + x * (2 * square + x * (3 * cube + 4 * x * fourth))
        x -= slope / (2 * square + x * (6 * cube + 12 * x * fourth))
    return np.asarray(np.vander(np.where(np.abs(x) < 1, x, 0), 5, True) @ _TO_QUARTIC).T


@lru_cache(maxsize=24)
def _templates(space: Space, local: bool, radii: bytes) -> Templates:
    return Templates(space, local, np.frombuffer(radii))


def _on_lattice(t: Array, y: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Rows moved along their own trend to the nearest points of the paper's grid."""
    t, weight = np.broadcast_arrays(t, weight, y)[:2]
    place = np.rint(t / STEP)
    shift = place * STEP - t
    if np.abs(shift).max() > 1e-9:
        slope, curvature = np.nan_to_num(quadratic_slope(t, y, weight), posinf=0, neginf=0)
        y = y + (slope[:, None] + curvature[:, None] * t) * shift
    first, last = 35 * np.floor(place.min() / 35), 35 * np.ceil(place.max() / 35)
    count = int(last - first) + 1
    index = (place + (count * np.arange(len(y)) - first)[:, None]).astype(np.intp).ravel()
    total, summed = (np.bincount(index, v.ravel(), len(y) * count) for v in (weight, weight * y))
    mean = summed / np.maximum(total, 1e-300)
    return STEP * np.arange(first, last + 1), mean.reshape(-1, count), total.reshape(-1, count)


def scan(
    space: Space, local: bool, t: Array, y: Array, weight: Array, most: int
) -> tuple[Array, Array]:
    """Up to ``most`` starting points for each row of ``y``, and the row of each.

    ``t`` and ``weight``, that of the squared residuals, have one row or one for each.
    """
    if len(t) > 1 or len(y) == 1:
        t, y, weight = _on_lattice(t, y, weight)
    templates = _templates(space, local, t.tobytes())
    size = max(_BLOCK // len(templates.flat), 16)
    found = []
    for start in range(0, len(y), size):
        block = slice(start, start + size)
        x, rows = templates.starts(y[block], weight[block] if len(weight) > 1 else weight, most)
        found.append((x, rows + start))
    points, rows = map(np.concatenate, zip(*found, strict=True))
    return points.clip(*space.box), rows
