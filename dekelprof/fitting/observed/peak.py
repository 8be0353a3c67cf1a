"""The search for the peak of a rotation curve's posterior."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ..._typing import Array
from ..nodes import nodes
from ..solver import levmar
from ..solver.descent import Minimum, descend
from .galaxy import Galaxy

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

    points = x[None]
    if "mass" in space.names:
        points = np.repeat(points, 31, axis=0)
        points[..., 0] = np.linspace(space.box[0, 0], space.box[1, 0], len(points))[:, None]
    costs = np.array([(galaxy.data_residuals(row) ** 2).sum(axis=1) for row in points]) + penalty

    def best(among: Array, count: int) -> Array:
        """The best few of some shapes, with no more than two at any one mass."""
        cost = costs[:, among]
        shape = np.argsort(cost, axis=1)[:, : 2 if len(points) > 1 else count]
        order = np.argsort(np.take_along_axis(cost, shape, 1), axis=None)[:count]
        mass, rank = np.divmod(order, shape.shape[1])
        return np.asarray(points[mass, among[shape[mass, rank]]])

    starts = [best(np.arange(len(x)), 14)]
    if space.pair:  # a double has a minimum for each feature that its inner part can fit
        ratios = np.rint(x[:, space.pair[0]] - x[:, space.pair[1]])
        starts += [best(np.flatnonzero(ratios == ratio), 4) for ratio in np.unique(ratios)]
    return np.concatenate(starts)


def _other_baryons(galaxy: Galaxy, assumed: Array, minimum: Minimum) -> Iterator[Array]:
    """Nuisance values that may call for quite another halo than a first minimum has."""
    found = minimum.x[0, len(galaxy.space.names) :]
    if (np.abs(found - assumed) > 0.25).any():
        yield found
    # A galaxy so near that its baryons hardly count, if its distance is loose enough.
    if "distance" in galaxy.nuisance and galaxy.normals["distance"][1] ** -2 < minimum.cost[0]:
        yield np.where(np.equal(galaxy.nuisance, "distance"), 0.02, assumed)
    # A disc so heavy that the halo hardly counts, if the fit is poor enough.
    if "disk" in galaxy.nuisance and minimum.cost[0] > 50 + 3 * len(galaxy.curve):
        yield np.where(np.equal(galaxy.nuisance, "disk"), assumed + np.log(5), found)


def _settle(galaxy: Galaxy, minimum: Minimum) -> Minimum:
    """End a descent that only creeps, as it does where a double's components meet."""
    options: Any = {"adaptive": True, "xatol": 1e-3, "maxfev": 5000}
    found = minimize(
        lambda x: np.nan_to_num(np.sum(galaxy.residuals(x[None]) ** 2), nan=1e100),
        minimum.x[0],
        method="Nelder-Mead",
        bounds=Bounds(galaxy.box[0], galaxy.box[1]),
        options=options,
    )
    return Minimum(found.x[None], np.array([found.fun]), minimum.hessian, np.array([found.success]))


def find_peak(galaxy: Galaxy) -> Minimum:
    """The least minimum of the residuals that a scan of the halo's space leads to."""

    def from_scan(nuisance: Array) -> Minimum:
        starts = _starts(galaxy, nuisance)
        problem, ceiling = np.zeros(len(starts), int), np.full(1, np.inf)
        return descend(galaxy.linearize, starts, problem, galaxy.box, ceiling, 300)

    assumed = np.array([galaxy.assumed[name] for name in galaxy.nuisance])
    first = from_scan(assumed)
    if not np.isfinite(first.cost[0]):
        raise ValueError(
            "no halo within the model's constraints is allowed by the priors; drop some"
        )
    minima = [first, *map(from_scan, _other_baryons(galaxy, assumed, first))]
    best = min(minima, key=lambda minimum: minimum.cost[0])
    best = levmar.finish(galaxy.linearize, best, galaxy.box)
    return best if best.converged[0] else _settle(galaxy, best)
