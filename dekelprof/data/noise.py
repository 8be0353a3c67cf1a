"""The particle noise in a measured profile.

The bins of a cumulative profile share their particles, but its shells are independent: one of
mass dM has the variance m dM, for particles of mass m. Rows are on the last axis.
"""

from functools import lru_cache

import numpy as np

from .._typing import Array, Real
from .smoothing import dot

#: The degree of the polynomial in ln r that stands in for a model of ln M.
_DEGREE = 5
#: Along fewer points than this, a matrix product is quicker than a running sum.
_SHORT_ROW = 120


def estimate_particle_mass(measured: Array, smooth: Array, valid: Array, free: int) -> Array:
    """The particle mass that the scatter of shells about a smooth model implies.

    ``measured`` and ``smooth`` are the shells' masses, and ``free`` counts the model's
    parameters. Second differences of their ratio cancel a model's smooth misfit, which in a plain
    chi-squared would pass for noise; that is used only for rows with too few shells.
    """
    valid = valid & (smooth > 0)
    if valid.all():
        inverse, weight = 1 / smooth, smooth[..., 1:-1]
    else:
        inverse = np.divide(1, smooth, out=np.zeros_like(smooth), where=valid)
        weight = smooth[..., 1:-1] * (valid[..., :-2] & valid[..., 1:-1] & valid[..., 2:])
    ratio = measured * inverse
    variance = ratio * inverse
    steps = ratio[..., 1:] - ratio[..., :-1]
    bend = steps[..., 1:] - steps[..., :-1]
    bend *= bend
    expected = dot(variance[..., :-2] + variance[..., 2:], weight) + 4 * dot(
        variance[..., 1:-1], weight
    )
    found = dot(bend, weight) / expected
    if np.all(expected > 0):
        return found
    freedom = valid.sum(axis=-1) - free
    plain = dot((measured - smooth) ** 2, inverse) / np.where(freedom > 0, freedom, np.nan)
    return np.where(expected > 0, found, plain)


def particle_mass_of(t: Array, mass: Array) -> float:
    """`estimate_particle_mass` for one profile, with no model but a polynomial."""
    if len(t) < 2 * _DEGREE:
        return np.nan
    curve = np.polynomial.Polynomial.fit(t, np.log(mass), _DEGREE, w=np.sqrt(mass))
    shells = np.diff(mass), np.diff(np.exp(curve(t)))
    with np.errstate(all="ignore"):
        return float(estimate_particle_mass(*shells, np.ones(len(t) - 1, bool), _DEGREE))


@lru_cache(maxsize=8)
def _half_and_beyond(size: int) -> Array:
    return np.tri(size) - np.eye(size) / 2


def covariance_of_sums(weights: Array, mass: Array, normalised: Real) -> Array:
    """The covariance of weighted sums of ln M, for particles of unit mass.

    ``weights`` has shape (halo, sum, point). ``mass`` never falls along a row, and is in units
    of the virial mass. If ``normalised``, the sums are of ln(M / Mv), with Mv as noisy as M.
    """
    inverse = 1 / np.maximum(mass, 1e-100)
    relative = weights * inverse[:, None]
    # For points i <= j, the covariance of M is M_i: that of the shells inside both.
    if (size := mass.shape[1]) < _SHORT_ROW:
        beyond = (relative.reshape(-1, size) @ _half_and_beyond(size)).reshape(relative.shape)
    else:
        beyond = np.cumsum(relative[..., ::-1], axis=-1)[..., ::-1] - relative / 2
    half = weights @ beyond.mT
    if normalised:
        total = np.einsum("nkb->nk", weights)
        shared = total if mass.max() <= 1 + 1e-9 else dot(relative, np.minimum(mass, 1)[:, None])
        half += total[:, :, None] * (total / 2 - shared)[:, None]
    return half + half.mT
