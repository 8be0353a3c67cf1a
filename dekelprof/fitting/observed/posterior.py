"""Samples of a posterior, from emcee."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._typing import Array
from ...exceptions import listing, require, warn
from ...progress import progress_bar
from ...units import MASS, VELOCITY, check, to_radius
from ..uncertainty import DERIVED, physical
from .curve import CurveLikelihood
from .joint import REFERENCE_MASS, LogPosterior
from .likelihood import Haloes, Likelihood, Values

__doctest_requires__ = {"Posterior": ["emcee"]}

#: A chain has converged once it is this many autocorrelation times long.
_LENGTHS = 50
_WALKERS, _WARM_UP, _STRETCH = 48, 150, 250


def quantiles(values: Any, probability: float) -> Any:
    """The lower end, median and upper end of the central interval, along the first axis."""
    check(0 < probability < 1, "probability", probability, "it must lie between 0 and 1")
    return np.quantile(values, [(1 - probability) / 2, 0.5, (1 + probability) / 2], axis=0)


class Posterior:
    """Samples of a posterior, from `ObservationFit.sample`.

    Examples
    --------
    >>> r = np.linspace(1, 30, 20) * u.kpc
    >>> speed = dp.NFW(1e11 * u.Msun, 10).circular_velocity(r)
    >>> result = dp.fit_rotation_curve(dp.RotationCurve(r, speed, 2 * u.km / u.s), "nfw")
    >>> low, median, high = result.sample(seed=1).interval("concentration")
    >>> print(low < 10 < high)
    True
    """

    def __init__(
        self, density: LogPosterior, points: Array, steps: int, autocorrelation: float
    ) -> None:
        self._density, self._points = density, points
        #: The length of each walker's chain.
        self.steps = steps
        #: The longest autocorrelation time of any coordinate, in steps.
        self.autocorrelation = autocorrelation
        #: Whether the chain is at least 50 autocorrelation times long.
        self.converged = bool(steps >= _LENGTHS * autocorrelation)

        space = density.space
        halo = points[:, : len(space.names)]
        columns = {name: space.values(halo)[name] for name in space.names}
        if "mass" in columns:
            columns["mass"] = columns["mass"] * REFERENCE_MASS * MASS
        with np.errstate(all="ignore"):
            columns |= zip(DERIVED, physical(space, halo)[0].T, strict=True)
        columns["c_max"] = np.exp(columns["c_max"])
        derived, nuisance = density.extras(points)
        #: A `~astropy.table.QTable` of nearly independent samples: the free parameters,
        #: ``s1``, ``s2``, ``c_max``, what the data measure of the halo, and the nuisance
        #: parameters.
        self.samples = QTable(columns | derived | nuisance)

    def interval(self, name: str, probability: float = 0.68) -> Any:
        """The lower end, median and upper end of a column's central credible interval."""
        if name not in self.samples.colnames:
            raise ValueError(
                f"{name!r} was not sampled; choose from {listing(self.samples.colnames)}"
            )
        column = self.samples[name]
        return quantiles(column if column.unit else column.value, probability)

    def velocity_band(self, radius: u.Quantity, probability: float = 0.68) -> u.Quantity:
        """The same three values of the total speed, at radii within the curve's span."""
        for likelihood, haloes, values in trials_of(self):
            if isinstance(likelihood, CurveLikelihood):
                speeds = likelihood.velocity(haloes, values, to_radius(radius))
                return quantiles(speeds, probability) * VELOCITY
        raise ValueError("the fit has no rotation curve")


def trials_of(
    posterior: Posterior, most: int = 1000
) -> Iterator[tuple[Likelihood, Haloes, Values]]:
    """`LogPosterior.trials` at some of a posterior's samples."""
    points = posterior._points
    return posterior._density.trials(points[:: max(len(points) // most, 1)])


def interval_fields(posterior: Posterior) -> dict[str, Any]:
    """The 68% intervals, as fields of a row."""
    fields = {"converged": posterior.converged}
    for name in posterior.samples.colnames:
        fields |= zip(
            (f"{name}_{end}" for end in ("low", "median", "high")),
            posterior.interval(name),
            strict=True,
        )
    return fields


def _first_walkers(
    density: LogPosterior, peak: Array, covariance: Array, rng: np.random.Generator
) -> Array:
    """Points around the peak, each drawn in until it is plausible."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
    offsets = rng.normal(size=(_WALKERS, len(peak))) * np.sqrt(variances.clip(1e-8, 1)) @ axes.T
    for _ in range(40):
        x = peak + offsets
        x = np.where((x < density.box[0]) | (x > density.box[1]), peak - offsets, x)
        implausible = ~(density(x) > density(peak) - 3 * len(peak))
        if not implausible.any():
            break
        offsets[implausible] *= -0.6
    return x


def sample_posterior(
    density: LogPosterior,
    peak: Array,
    covariance: Array,
    seed: int | None,
    max_steps: int,
    progress: bool,
) -> Posterior:
    """See `ObservationFit.sample`."""
    emcee = require("emcee", "mcmc")
    check(max_steps >= 10, "max_steps", max_steps, "it must be at least 10")
    rng = np.random.default_rng(seed)
    moves = [
        (emcee.moves.DEMove(), 0.6),
        (emcee.moves.DEMove(gamma0=0.3), 0.3),
        (emcee.moves.StretchMove(), 0.1),
    ]
    sampler = emcee.EnsembleSampler(_WALKERS, len(peak), density, moves=moves, vectorize=True)
    generator = np.random.RandomState(rng.integers(2**32))
    state = emcee.State(
        _first_walkers(density, peak, covariance, rng), random_state=generator.get_state()
    )
    with np.errstate(invalid="ignore"), progress_bar("Sampling", progress) as report:
        state = sampler.run_mcmc(state, _WARM_UP, store=False, skip_initial_state_check=True)
        time = np.inf
        while sampler.iteration < min(_LENGTHS * time, max_steps):
            steps = min(max(_STRETCH, sampler.iteration // 4), max_steps - sampler.iteration)
            state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
            time = float(np.fmin(sampler.get_autocorr_time(tol=0).max(), max_steps))
            report(sampler.iteration / min(_LENGTHS * time, max_steps))

    steps = sampler.iteration
    chain = sampler.get_chain(
        discard=min(int(3 * time), steps // 2),
        thin=int(np.clip(time / 2, 1, steps // 10)),
        flat=True,
    )
    posterior = Posterior(density, chain, steps, time)
    if not posterior.converged:
        warn(
            f"the posterior has not converged: {steps} steps are only {steps / time:.0f} "
            f"autocorrelation times, of the {_LENGTHS} needed; raise max_steps"
        )
    return posterior
