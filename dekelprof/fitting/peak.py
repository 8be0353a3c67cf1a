"""The search for the peak of a rotation curve's posterior."""

import numpy as np

from .._typing import Array
from . import levmar
from .descent import Minimum, descend
from .galaxy import Galaxy
from .nodes import nodes

#: No start is tried this much further out in the priors' chi-squared than the best: 12 sigma.
_IMPLAUSIBLE = 144


def _starts(galaxy: Galaxy, nuisance: Array) -> Array:
    """The best shapes at each of a range of masses: the curve's main degeneracy."""
    space = galaxy.space
    shapes = nodes(space, 0.8, (1.0, 1.5, 1.9, 2.3)).reshape(-1, len(space.names))
    x = np.hstack([shapes, np.tile(nuisance, (len(shapes), 1))]).clip(*galaxy.box)
    priors, log_jacobian = galaxy.prior_residuals(x)
    # Only the mass's own prior changes much from one mass to the next.
    penalty = sum(r**2 for name, r in priors.items() if name != "mass") - 2 * log_jacobian
    penalty = np.where(np.isnan(penalty), np.inf, penalty) + np.zeros(len(x))
    plausible = penalty <= penalty.min() + _IMPLAUSIBLE
    x, penalty = x[plausible], penalty[plausible]
    lightest, heaviest = space.box[:, 0]
    masses = list(np.linspace(lightest, heaviest, 31)) if "mass" in space.names else [None]

    starts, costs = [], []
    for log_mass in masses:
        if log_mass is not None:
            x[:, 0] = log_mass
        cost = (galaxy.data_residuals(x) ** 2).sum(axis=1) + penalty
        best = np.argsort(cost)[: 2 if len(masses) > 1 else 10]
        starts.append(x[best])
        costs.append(cost[best])
    return np.concatenate(starts)[np.argsort(np.concatenate(costs))[:14]]


def find_peak(galaxy: Galaxy) -> Minimum:
    """The global minimum of the residuals."""

    def from_scan(nuisance: Array) -> Minimum:
        starts = _starts(galaxy, nuisance)
        problem, ceiling = np.zeros(len(starts), int), np.full(1, np.inf)
        return descend(galaxy.linearize, starts, problem, galaxy.box, ceiling, 300)

    assumed = np.array([galaxy.assumed[name] for name in galaxy.nuisance])
    minimum = from_scan(assumed)
    if not np.isfinite(minimum.cost[0]):
        raise ValueError(
            "no halo within the model's constraints is allowed by the priors; drop some"
        )
    # Baryons far from the assumed ones may call for quite another halo.
    found = minimum.x[0, len(galaxy.space.names) :]
    others = [found] if (np.abs(found - assumed) > 0.25).any() else []
    # So may a galaxy so near that its baryons hardly count, if its distance is loose enough.
    if "distance" in galaxy.nuisance and galaxy.normals["distance"][1] ** -2 < minimum.cost[0]:
        others.append(np.where(np.equal(galaxy.nuisance, "distance"), 0.02, assumed))
    minimum = min([minimum, *map(from_scan, others)], key=lambda candidate: candidate.cost[0])
    return levmar.finish(galaxy.linearize, minimum, galaxy.box)
