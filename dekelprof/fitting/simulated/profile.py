"""Fits to the measured profile of one halo."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._typing import Array
from ...data import HaloProfile
from ...data.profile import Measured, measured
from ...data.smoothing import smooth_derivative_adjoint
from ...exceptions import warn
from ...flags import from_bits, suffix
from ...models import HaloModel
from ...models.labels import LABELS
from ...shapes import INNER_RADIUS
from ..records import to_table
from ..result import Fit, meta_of, row_of
from ..space import Space, as_model
from .errors import ENOUGH_PARTICLES, doubts, particle_errors
from .problem import Problem, Weighting


def _through_smoothing(profile: HaloProfile, used: Array, weights: Array) -> tuple[Array, Array]:
    """Weights on the log of the local density as weights on ln M, and M over Mv."""
    data, everywhere = measured(profile), np.zeros((weights.shape[1], len(profile)))
    everywhere[:, used] = weights[0]
    # The density is the mean density times a third of the smoothed dln M / dln r.
    on_slope = everywhere / np.where(used, 3 - profile.mean_density_slope, 1)
    everywhere += smooth_derivative_adjoint(np.log(data.radius / data.virial_radius), on_slope)
    return everywhere[None], data.mass[None] / data.virial_mass


class ProfileFit(Fit):
    """The result of `fit_profile`.

    The errors are the scatter that the particles' noise gives between realisations of a halo.
    They leave out substructure, triaxiality, and any misfit of the model.

    Examples
    --------
    >>> r = np.geomspace(1, 300, 80) * u.kpc
    >>> profile = dp.HaloProfile(r, dp.NFW(1e12 * u.Msun, 10).enclosed_mass(r))
    >>> result = dp.fit_profile(profile, "b2")
    >>> result.status, result.free_parameters
    ('ok', ('concentration', 'alpha'))
    """

    def __init__(
        self, profile: HaloProfile, problem: Problem, used: Array, settings: dict[str, Any]
    ) -> None:
        data, solution = measured(profile), problem.solve(single_fit=True)
        each = data.noise if np.isnan(data.particle_mass) else data.particle_mass
        mass = data.mass[None, used] / data.virial_mass
        spread = partial(_through_smoothing, profile, used) if problem.local else None
        with np.errstate(all="ignore"):
            errors = particle_errors(problem, solution, mass, each / data.virial_mass, spread)
            flags = profile.flags + from_bits(doubts(problem, solution, errors)[0])
        super().__init__(
            problem.space,
            solution.x,
            errors.covariance,
            solution.assessment,
            data.virial_mass,
            data.virial,
            flags,
            settings,
        )
        self._problem, self._used = problem, used
        #: The profile that was fitted.
        self.profile = profile
        #: The unweighted root mean square of `residuals`: the paper's Delta.
        self.delta = float(errors.delta[0])

    @property
    def quantity(self) -> str:
        """What was fitted: ``"mean_density"`` or ``"density"``."""
        return str(self._settings["quantity"])

    @property
    def radius(self) -> u.Quantity:
        """The radii of the points that were fitted."""
        return self.profile.radius[self._used]

    @property
    def residuals(self) -> Array:
        """log10 of the measured over the fitted quantity, at each `radius`."""
        rows = self._problem.linearize(self._x, np.zeros(1, int), power=0)
        return np.asarray(-rows[0, -1] / np.log(10))

    @property
    def delta_s1(self) -> float:
        """The model's slope of the mean density at 0.015 Rv, less the measured one."""
        radius = INNER_RADIUS * self.profile.virial_radius
        return float(self.model.mean_density_slope(radius) - self.profile.s1)

    def _row(self) -> dict[str, Any]:
        outcome = {"name": self.profile.name, "model": self.label, "status": self.status}
        quality = {"delta": self.delta, "delta_s1": self.delta_s1}
        rest = {
            "n_points": int(self._used.sum()),
            "flags": ",".join(self.flags),
            "reason": self.reason,
        }
        return outcome | quality | self._halo_fields() | rest

    def __repr__(self) -> str:
        return (
            f"<ProfileFit {self.label}: {self.status}, delta={self.delta:.4f}, "
            f"s1={self.s1:.2f}, s2={self.s2:.2f}, c_max={self.c_max:.3g}"
            f"{suffix(self.flags)}>"
        )


def _warn_of_resolution(data: Measured, innermost: float, weighting: Weighting) -> None:
    if data.counts is not None:
        radius, number = data.counts
        count = np.interp(innermost, radius, number)
        if count < ENOUGH_PARTICLES:
            enough = radius[np.searchsorted(number[:-1], ENOUGH_PARTICLES)]
            warn(
                f"only {count:.0f} particles lie inside the fit's inner radius; start "
                f"radial_range at {enough / data.virial_radius:.2g} to have {ENOUGH_PARTICLES}"
            )
    start = innermost / data.virial_radius
    if start > 2 * INNER_RADIUS and weighting.of(np.log([INNER_RADIUS]), data.virial_radius)[0]:
        warn(f"the profile begins at {start:.2g} Rv, so s1, the slope at 0.015 Rv, is extrapolated")


def fit_profile(
    profile: HaloProfile,
    model: str | HaloModel = "b2",
    quantity: str = "mean_density",
    radial_range: Sequence[Any] = (0.01, 1),
    inner_weight: float = 1,
    fit_mass: bool = False,
    *,
    fit_beta: bool = False,
    fit_fraction: bool = False,
) -> ProfileFit:
    """Fit a model to the logarithm of a halo's density, with no starting guess.

    A scan finds the basin of the global optimum, and astropy's ``LevMarLSQFitter``
    ends the descent into it.

    Parameters
    ----------
    profile : `HaloProfile`
        Its points are used as they are; see `HaloProfile.resample`.
    model : str or `HaloModel`, optional
        A label: ``"a1"``, ``"a2"``, ``"b1"``, ``"b2"``, ``"c1"``, ``"c2"``, ``"gnfw"``,
        ``"nfw"`` or ``"einasto"``. Or a model, whose ``fixed`` and ``bounds`` are
        honoured; its cosmology and mass definition give way to the profile's.
    quantity : {"mean_density", "density"}, optional
        What to fit.
    radial_range : pair, optional
        The radii to fit: numbers in units of Rv, or lengths.
    inner_weight : float, optional
        The paper's w, a factor on the residuals between 0.01 and 0.03 Rv.
    fit_mass : bool, optional
        Whether to free the mass. Otherwise the model passes through the profile's
        virial radius and mass.
    fit_beta, fit_fraction : bool, optional
        Whether to free ``beta`` (models a) or ``inner_fraction`` (models c).

    Returns
    -------
    `ProfileFit`

    Examples
    --------
    >>> r = np.geomspace(1, 300, 80) * u.kpc
    >>> truth = dp.DekelZhao(1e12 * u.Msun, concentration=238, alpha=-5.6)
    >>> dp.fit_profile(dp.HaloProfile(r, truth.enclosed_mass(r))).model
    <DekelZhao(mass=1e+12 solMass, concentration=238, alpha=-5.6, beta=2)>
    """
    if not isinstance(profile, HaloProfile):
        raise TypeError(f"profile is a {type(profile).__name__}; make a HaloProfile of it first")
    if quantity not in ("mean_density", "density"):
        raise ValueError(
            f"quantity = {quantity!r} cannot be fitted; use 'mean_density' or 'density'"
        )
    data = measured(profile)
    space = Space.of(model, data.virial_mass, fit_mass, fit_beta, fit_fraction)
    weighting = Weighting.from_arguments(radial_range, inner_weight)
    t, density = np.log(data.radius / data.virial_radius), getattr(profile, quantity).value
    weight = weighting.of(t, data.virial_radius)
    if empty := np.count_nonzero(weight * (density <= 0)):
        warn(f"dropped {empty} points at which the density is zero")
    used = (weight > 0) & (density > 0)
    if used.sum() < len(space.names):
        raise ValueError(
            f"{used.sum()} points lie in radial_range, {weighting.settings['radial_range']}, but "
            f"{space.label} has {len(space.names)} free parameters; the profile spans "
            f"{np.exp(t[0]):.2g} to {np.exp(t[-1]):.2g} Rv"
        )
    _warn_of_resolution(data, data.radius[used][0], weighting)

    y = np.log(density[used] / data.virial.density)
    problem = Problem(space, quantity == "density", t[None, used], y[None], weight[None, used])
    settings = {"quantity": quantity, **weighting.settings, "fit_mass": bool(fit_mass)}
    return ProfileFit(profile, problem, used, settings)


def fit_each(
    profile: HaloProfile,
    models: Iterable[str | HaloModel] | str,
    *args: Any,
    fit_beta: bool = False,
    fit_fraction: bool = False,
    **kwargs: Any,
) -> list[ProfileFit]:
    """Fit several models, freeing beta and the fraction in those that have them."""
    fits = []
    for model in [models] if isinstance(models, str | HaloModel) else models:
        has = as_model(model).param_names
        kwargs["fit_beta"] = fit_beta and "beta" in has
        kwargs["fit_fraction"] = fit_fraction and "inner_fraction" in has
        fits.append(fit_profile(profile, model, *args, **kwargs))
    if not fits:
        raise ValueError("models is empty; name at least one")
    return fits


def tabulate(fits: Sequence[ProfileFit]) -> QTable:
    """A row for each fit, with the first one's settings."""
    return to_table(list(map(row_of, fits)), meta_of(fits[0], [fit.profile for fit in fits]))


def compare_models(
    profile: HaloProfile,
    models: Iterable[str | HaloModel] = tuple(LABELS),
    *args: Any,
    **kwargs: Any,
) -> QTable:
    """Fit several models to one profile.

    Parameters
    ----------
    profile : `HaloProfile`
        The halo.
    models : sequence, optional
        Labels or models; by default all nine labels.
    *args, **kwargs
        As in `fit_profile`. ``fit_beta`` and ``fit_fraction`` act on the models that
        have those parameters.

    Returns
    -------
    `~astropy.table.QTable`
        A row a model, with NaN for the parameters that it does not have. `read_model`
        makes a model of a row.

    Examples
    --------
    >>> r = np.geomspace(1, 300, 80) * u.kpc
    >>> profile = dp.HaloProfile(r, dp.NFW(1e12 * u.Msun, 10).enclosed_mass(r))
    >>> table = dp.compare_models(profile, ["b1", "b2", "nfw"])
    >>> print(table["model"][table["delta"].argmin()])
    nfw
    """
    return tabulate(fit_each(profile, models, *args, **kwargs))
