"""The particle noise in a measured profile.

The bins of a cumulative profile share their particles, but its shells are independent: one of
mass dM has the variance m dM, for particles of mass m. Rows are on the last axis.
"""

import numpy as np

from .._typing import Array, Real
from .smoothing import dot

#: The degree of the polynomial in ln r that stands in for a model of ln M.
_DEGREE = 5


def estimate_particle_mass(measured: Array, smooth: Array, valid: Array, free: int) -> Array:
    """The particle mass that the scatter of shells about a smooth model implies.

    ``measured`` and ``smooth`` are the shells' masses, and ``free`` counts the model's
    parameters. Second differences of their ratio cancel a model's smooth misfit, which in a plain
    chi-squared would pass for noise; that is used only for rows with too few shells.
    """
    valid = valid & (smooth > 0)
    inverse = np.divide(1, smooth, out=np.zeros_like(smooth), where=valid)
    ratio = measured * inverse
    variance = ratio * inverse
    weight = smooth[..., 1:-1] * (valid[..., :-2] & valid[..., 1:-1] & valid[..., 2:])
    bend = ratio[..., :-2] - 2 * ratio[..., 1:-1] + ratio[..., 2:]
    expected = dot(variance[..., :-2] + 4 * variance[..., 1:-1] + variance[..., 2:], weight)
    found = dot(bend * bend, weight) / expected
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


def covariance_of_sums(weights: Array, mass: Array, normalised: Real) -> Array:
    """The covariance of weighted sums of ln M, for particles of unit mass.

    ``weights`` has shape (halo, sum, point). ``mass`` never falls along a row, and is in units
    of the virial mass. If ``normalised``, the sums are of ln(M / Mv), with Mv as noisy as M.
    """
    inverse = np.divide(1, mass, out=np.zeros_like(mass), where=mass > 0)
    # A shell counts in every point beyond it.
    response = np.cumsum((weights * inverse[:, None])[..., ::-1], axis=-1)[..., ::-1]
    shells = np.diff(mass, prepend=0)
    covariance = (response * shells[:, None]) @ response.mT
    if normalised:
        total = weights.sum(axis=-1)
        shared = dot(weights, np.minimum(inverse, 1)[:, None])
        cross = total[:, :, None] * (total / 2 - shared)[:, None]
        covariance += cross + cross.mT
    return covariance
