"""The status of a minimum, and the errors of what is derived from it."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..shapes import INNER_RADIUS, DekelShape
from .solver.descent import Minimum, inverted, is_singular, regularized
from .space import AXES, Space

#: The ways in which a fit can end: the status, and the reason given for it.
OUTCOMES = (
    ("ok", ""),
    ("at_limit", "a parameter is at its limit"),
    ("degenerate", "the two components coincide"),
    ("degenerate", "a parameter has no effect"),
    ("failed", "the fit did not converge"),
)
OK, AT_LIMIT, COLLAPSED, SINGULAR, UNCONVERGED = range(len(OUTCOMES))
#: Of central differences in the coordinates, which are then good to about 1e-8.
_STEP = 1e-4
DERIVED = ("s1", "s2", "c_max")


class Assessment(NamedTuple):
    """How each of several fits ended."""

    #: Indices into `OUTCOMES`.
    outcome: Array
    #: The coordinates that the data do not set, and that so have no error.
    held: Array
    inverse_hessian: Array


def assess(space: Space, minimum: Minimum, box: Array) -> Assessment:
    """Classify minima, whose leading coordinates are those of ``space``."""
    x, hessian = minimum.x, np.where(np.isfinite(minimum.hessian), minimum.hessian, 0)
    held = (x <= box[0] + 1e-9) | (x >= box[1] - 1e-9)
    at_limit, collapsed = held.any(axis=1), np.zeros(len(x), bool)
    stiffened = hessian
    if space.pair:
        inner, outer = space.pair
        collapsed = x[:, inner] == x[:, outer]
        apart = np.eye(x.shape[1])[inner] - np.eye(x.shape[1])[outer]
        stiffness = 1e3 * collapsed * np.einsum("nii->n", hessian)
        stiffened = hessian + stiffness[:, None, None] * np.outer(apart, apart)
        if "inner_fraction" in space.names:
            held[:, space.names.index("inner_fraction")] |= collapsed
    inverse = inverted(regularized(stiffened, held))
    failed = ~(minimum.converged & np.isfinite(minimum.cost))
    outcome = np.where(is_singular(hessian, inverse), SINGULAR, OK)
    outcome[at_limit], outcome[collapsed], outcome[failed] = AT_LIMIT, COLLAPSED, UNCONVERGED
    return Assessment(outcome, held, inverse)


def physical(space: Space, x: Array) -> tuple[Array, Array]:
    """s1, s2 and ln c_max at points (n, k), and their derivatives (n, 3, k)."""
    (count, size), values = x.shape, space.values(x)
    shape, t = space.shape(values), np.empty((3, count))
    t[0], t[1], t[2] = np.log(INNER_RADIUS), 0, np.log(shape.peak_radius)
    if isinstance(shape, DekelShape):
        slopes, by_t, by = shape.slope_gradient(t)
        gradient, by_t = np.zeros((size, 3, count)), by_t[2]
        for i, name in enumerate(space.names):
            if name != "mass":
                gradient[i] = by[name] * AXES[name].rate(values[name])
    else:
        moved = [i for i, name in enumerate(space.names) if name != "mass"]
        offsets = _STEP * np.concatenate(
            [np.zeros((1, size)), np.eye(size)[moved], -np.eye(size)[moved]]
        )
        shapes = space.shape(space.values(x + offsets[:, None, None]))
        around = np.broadcast_to(shapes.mean_density_slope(t), (len(offsets), 3, count))
        slopes, gradient = around[0], np.zeros((size, 3, count))
        gradient[moved] = (around[1 : len(moved) + 1] - around[len(moved) + 1 :]) / (2 * _STEP)
        # Where the mean slope is 2, it rises at the rate of the local slope less 2.
        by_t = shape.density_slope(t[2]) - 2
    # The peak stays where the slope is 2, which spares finding it again.
    gradient[:, 2] /= by_t
    return np.column_stack([slopes[0], slopes[1], -t[2]]), gradient.T


def propagate(gradient: Array, covariance: Array) -> Array:
    """The standard errors (n, m) of quantities with derivatives (n, m, k)."""
    return np.asarray(np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=-1), 0)))


def summarize(
    space: Space, x: Array, covariance: Array, held: Array, reference_mass: Array | float
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Parameters and `DERIVED` quantities, and their errors, with masses in Msun."""
    values = {name: np.broadcast_to(v, len(x)) for name, v in space.values(x).items()}
    spread = np.sqrt(np.einsum("nii->ni", covariance)) * space.rates(x)
    errors = dict(zip(space.names, np.where(held, np.nan, spread).T, strict=True))
    for table in (values, errors):
        if "mass" in table:
            table["mass"] = table["mass"] * reference_mass

    derived, gradient = physical(space, x)
    values |= zip(DERIVED, derived.T, strict=True)
    errors |= zip(DERIVED, propagate(gradient, covariance).T, strict=True)
    values["c_max"] = np.exp(values["c_max"])
    errors["c_max"] = errors["c_max"] * values["c_max"]
    return values, errors
