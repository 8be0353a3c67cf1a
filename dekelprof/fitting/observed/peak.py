"""The search for the peak of a posterior."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ..._typing import Array
from ..nodes import nodes
from ..solver import levmar
from ..solver.descent import Minimum, descend
from ..space import Space
from .joint import LogPosterior

#: No start is tried this much further out in the priors' chi-squared than the best: 12 sigma.
_IMPLAUSIBLE = 144
#: The scan: its step in ln c, the mean slopes that it tries, and its masses, a third of a dex
#: apart.
_STEP, _SLOPES, _MASSES = 0.8, (1.0, 1.5, 1.9, 2.3), 31
#: The best starts that are followed: of all, and of a double's at each ratio of concentrations.
_STARTS, _STARTS_A_RATIO = 14, 4
#: A nuisance coordinate that moves this far changes the data enough to call for another scan.
_MOVED = 0.25
#: A descent that needs more is creeping, and is ended by a simplex.
_ITERATIONS = 300
#: The resolution in chi2 and the patience of `descend`. A double's peaks are many, and close.
_FOR_SINGLES, _FOR_DOUBLES = (4.0, 8), (0.1, None)
#: Trial points times data points at once, to stay in the processor's cache.
_BLOCK = 20_000


@lru_cache(maxsize=32)
def _nodes(space: Space) -> Array:
    return nodes(space, _STEP, _SLOPES).reshape(-1, len(space.names))


def _starts(posterior: LogPosterior, nuisance: Array) -> Array:
    """The best shapes at each of a range of masses: the data's main degeneracy."""
    space, shapes = posterior.space, _nodes(posterior.space)
    x = np.hstack([shapes, np.tile(nuisance, (len(shapes), 1))]).clip(*posterior.box)
    priors, log_jacobian = posterior.halo_residuals(x)
    # Only the mass's own prior changes much from one mass to the next.
    penalty = sum(r**2 for name, r in priors.items() if name != "mass") - 2 * log_jacobian
    penalty = np.where(np.isnan(penalty), np.inf, penalty) + np.zeros(len(x))
    plausible = penalty <= penalty.min() + _IMPLAUSIBLE
    x, penalty = x[plausible], penalty[plausible]
    points = x[None]
    if "mass" in space.names:
        points = np.repeat(points, _MASSES, axis=0)
        points[..., 0] = np.linspace(space.box[0, 0], space.box[1, 0], len(points))[:, None]
    costs = np.full(points.shape[:2], np.inf)

    def try_at(wanted: Array) -> None:
        some, size = points[wanted], max(_BLOCK // posterior.size, 20)
        parts = [posterior.data_cost(some[i : i + size]) for i in range(0, len(some), size)]
        costs[wanted] = np.fmin(np.concatenate([np.zeros(0), *parts]), np.inf)

    # Every third mass shows each shape the stretch that is worth trying in full.
    level = np.arange(len(points))[:, None]
    try_at(coarse := np.broadcast_to(level % 3 == 0, costs.shape))
    try_at(~coarse & (np.abs(level - costs.argmin(axis=0)) < 3))
    costs += penalty

    def best(among: Array, count: int) -> Array:
        """The best few of some shapes, with no more than two at any one mass."""
        cost = costs[:, among]
        shape = np.argsort(cost, axis=1)[:, : 2 if len(points) > 1 else count]
        order = np.argsort(np.take_along_axis(cost, shape, 1), axis=None)[:count]
        mass, rank = np.divmod(order, shape.shape[1])
        return np.asarray(points[mass, among[shape[mass, rank]]])

    starts = [best(np.arange(len(x)), _STARTS)]
    if space.pair:  # a double has a minimum for each feature that its inner part can fit
        ratios = np.rint(x[:, space.pair[0]] - x[:, space.pair[1]])
        starts += [
            best(np.flatnonzero(ratios == ratio), _STARTS_A_RATIO) for ratio in np.unique(ratios)
        ]
    return np.concatenate(starts)


def _other_nuisance(posterior: LogPosterior, minimum: Minimum) -> Iterator[Array]:
    """Nuisance values that may call for quite another halo than a first minimum has."""
    found = minimum.x[0, len(posterior.space.names) :]
    if (np.abs(found - posterior.assumed) > _MOVED).any():
        yield found
    for index, likelihood in enumerate(posterior.likelihoods):
        places = {name: i for i, (owner, name, _) in enumerate(posterior.free) if owner == index}
        own = {name: found[i] for name, i in places.items()}
        for start in likelihood.other_starts(own, minimum.cost[0]):
            values = found.copy()
            values[list(places.values())] = [start[name] for name in places]
            yield values


def _finish_by_simplex(posterior: LogPosterior, minimum: Minimum) -> Minimum:
    """End a descent that only creeps, as it does where a double's components meet."""
    options: Any = {"adaptive": True, "xatol": 1e-3, "maxfev": 5000}
    found = minimize(
        lambda x: min(-2 * posterior(x), 1e100),
        minimum.x[0],
        method="Nelder-Mead",
        bounds=Bounds(posterior.box[0], posterior.box[1]),
        options=options,
    )
    rows = posterior.linearize(found.x[None], np.zeros(1, int))
    return minimum._replace(x=found.x[None], converged=np.array([found.success]), rows=rows)


def _follow(posterior: LogPosterior, starts: Array) -> Minimum:
    problem, ceiling = np.zeros(len(starts), int), np.full(1, np.inf)
    limits = _FOR_DOUBLES if posterior.space.pair else _FOR_SINGLES
    return descend(
        posterior.linearize, starts, problem, posterior.box, ceiling, _ITERATIONS, *limits
    )


def _search(posterior: LogPosterior) -> Minimum:
    best = _follow(posterior, _starts(posterior, posterior.assumed))
    if not np.isfinite(best.cost[0]):
        raise ValueError(
            "no halo within the model's constraints is allowed by the priors; drop some"
        )
    for nuisance in list(_other_nuisance(posterior, best)):
        best = _follow(posterior, np.concatenate([best.x, _starts(posterior, nuisance)]))
    return best


def find_peak(posterior: LogPosterior) -> Minimum:
    """The least minimum of the residuals that a scan of the halo's space leads to."""
    sketches = [likelihood.sketch() for likelihood in posterior.likelihoods]
    if sketches == list(posterior.likelihoods):
        best = _search(posterior)
    else:
        rough = LogPosterior(sketches, posterior.space, posterior.priors, posterior.virial)
        best = _follow(posterior, _search(rough).x)
    best = levmar.finish(posterior.linearize, best, posterior.box)
    return best if best.converged[0] else _finish_by_simplex(posterior, best)
