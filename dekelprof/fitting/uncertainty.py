"""The status of a minimum, and the errors of what is derived from it."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..shapes import INNER_RADIUS
from .solver.descent import Minimum, is_singular, regularized
from .space import Space

#: The ways in which a fit can end: the status, and the reason given for it.
OUTCOMES = (
    ("ok", ""),
    ("at_limit", "a parameter is at its limit"),
    ("degenerate", "the two components coincide"),
    ("degenerate", "a parameter has no effect"),
    ("failed", "the fit did not converge"),
)
OK, AT_LIMIT, COLLAPSED, SINGULAR, UNCONVERGED = range(len(OUTCOMES))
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
    x, hessian = minimum.x, np.nan_to_num(minimum.hessian)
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
    inverse = np.linalg.inv(regularized(stiffened, held))
    failed = ~(minimum.converged & np.isfinite(minimum.cost))
    conditions = [failed, collapsed, at_limit, is_singular(hessian, inverse)]
    return Assessment(
        np.select(conditions, [UNCONVERGED, COLLAPSED, AT_LIMIT, SINGULAR], OK), held, inverse
    )


def physical(space: Space, x: Array) -> tuple[Array, Array]:
    """s1, s2 and ln c_max at points (n, k), and their derivatives (n, 3, k)."""
    count, size = x.shape
    t = np.empty((3, count))
    t[0], t[1] = np.log(INNER_RADIUS), 0
    t[2] = np.log(space.shape(space.values(x)).peak_radius)
    step = 1e-4
    offsets = step * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    shapes = space.shape(space.values(x + offsets[:, None, None]))
    slopes = np.broadcast_to(shapes.mean_density_slope(t), (len(offsets), 3, count))
    gradient = (slopes[1 : size + 1] - slopes[size + 1 :]) / (2 * step)

    # The peak stays where the slope is 2, which spares finding it again.
    outside, inside = space.shape(space.values(x)).mean_density_slope(t[2] + [[step], [-step]])
    gradient[:, 2] /= (outside - inside) / (2 * step)
    return np.stack([slopes[0, 0], slopes[0, 1], -t[2]], axis=1), gradient.T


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
