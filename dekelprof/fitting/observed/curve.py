"""Fits to rotation curves."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from ..._typing import Array
from ...data import RotationCurve
from ...exceptions import warn
from ...models import HaloModel
from ...units import VELOCITY, to_radius
from ..result import Fit
from ..solver.descent import Minimum, differences, gram, regularized
from ..space import Space, as_model
from ..uncertainty import assess, propagate
from .galaxy import NUISANCE_NAMES, REFERENCE_MASS, Galaxy, signed_root
from .peak import find_peak
from .posterior import Posterior, sample_posterior
from .priors import Priors

#: The data constrain the virial mass if on their own they give it to this many dex.
_CONSTRAINED = 0.3
_DEFAULT_PRIORS = Priors()
NO_HALO_PRIORS = dict.fromkeys(("mass", "c_max", "s1", "gamma_bar", "concentration_ratio"))


class CurveFit(Fit):
    """The result of `fit_rotation_curve`: the peak of the posterior.

    The errors follow from its curvature there, so from the error bars and the priors;
    they are not rescaled by the chi-squared. For credible intervals use `sample`.

    Examples
    --------
    >>> r = np.linspace(1, 12, 12) * u.kpc
    >>> speed = dp.NFW(1e11 * u.Msun, 10).circular_velocity(r)
    >>> result = dp.fit_rotation_curve(dp.RotationCurve(r, speed, 5 * u.km / u.s), "b2")
    >>> result.dof, result.mass_constrained
    (9, False)
    """

    def __init__(self, galaxy: Galaxy, minimum: Minimum) -> None:
        rows = galaxy.linearize(minimum.x, np.zeros(1, int))
        # The Jacobian moves the peak, but is no source of information.
        assessment = assess(
            galaxy.space, minimum._replace(hessian=gram(rows[:, :-1, :-1])), galaxy.box
        )
        super().__init__(
            galaxy.space,
            minimum.x,
            assessment.inverse_hessian,
            assessment,
            REFERENCE_MASS,
            galaxy.virial,
        )
        self._galaxy, self._point, self._rows = galaxy, minimum.x, rows
        self._full_covariance = assessment.inverse_hessian
        #: The curve that was fitted.
        self.curve = galaxy.curve
        #: The priors that were used.
        self.priors = galaxy.priors
        #: The observed less the fitted speed, over the error, at each radius.
        self.residuals = rows[0, -1, : len(self.curve)]
        #: The sum of the squared `residuals`, without the priors.
        self.chi2 = float(self.residuals @ self.residuals)
        #: The number of points less that of free parameters, nuisance ones included.
        self.dof = len(self.curve) - minimum.x.shape[1]

    @property
    def reduced_chi2(self) -> float:
        """``chi2 / dof``."""
        return self.chi2 / self.dof

    @property
    def aic(self) -> float:
        """Akaike's information criterion, chi2 + 2 k."""
        return self.chi2 + 2 * self._point.shape[1]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, chi2 + k ln n."""
        return float(self.chi2 + self._point.shape[1] * np.log(len(self.curve)))

    @cached_property
    def _extras(self) -> list[dict[str, Any]]:
        """The values and errors of `Galaxy.extras`."""
        units = {name: u.Quantity(v).unit for name, v in self._galaxy.extras(self._point).items()}

        def plain(x: Array) -> Array:
            return np.column_stack([u.Quantity(v).value for v in self._galaxy.extras(x).values()])

        rows = differences(plain, self._point)
        errors = propagate(rows[:, :-1].transpose(0, 2, 1), self._full_covariance)[0]
        return [
            {
                name: float(v) if unit == u.one else v * unit
                for (name, unit), v in zip(units.items(), part, strict=True)
            }
            for part in (rows[0, -1], errors)
        ]

    @property
    def errors(self) -> dict[str, Any]:
        """The standard errors of the halo's parameters, and of the other fitted values."""
        held = set(NUISANCE_NAMES.values()) - {NUISANCE_NAMES[n] for n in self._galaxy.nuisance}
        return super().errors | {n: v for n, v in self._extras[1].items() if n not in held}

    @property
    def nuisance(self) -> dict[str, Any]:
        """``disk_mass_to_light``, ``bulge_mass_to_light``, ``distance`` and ``inclination``.

        Those that do not apply to the curve are left out.
        """
        return {n: v for n, v in self._extras[0].items() if n in NUISANCE_NAMES.values()}

    @property
    def inner_slope(self) -> float:
        """The slope of the halo's mean density at the innermost point of the curve."""
        return float(self._extras[0]["inner_slope"])

    @property
    def outer_mass(self) -> u.Quantity:
        """The halo's mass inside the outermost point of the curve."""
        return self._extras[0]["outer_mass"]

    @cached_property
    def mass_constrained(self) -> bool:
        """Whether the data give the virial mass to 0.3 dex without the halo's priors."""
        if "mass" not in self._space.names or self._held[0, 0]:
            return False
        # The nuisance parameters' priors come straight after the data.
        count = len(self.curve) + len(set(self._galaxy.nuisance) & set(self._galaxy.normals))
        hessian = np.nan_to_num(gram(self._rows[:, :-1, :count]))
        variance = np.linalg.inv(regularized(hessian, np.zeros(self._point.shape, bool)))[0, 0, 0]
        return bool(0 < variance < (_CONSTRAINED * np.log(10)) ** 2)

    def velocities(self, radius: u.Quantity | None = None) -> dict[str, u.Quantity]:
        """The fitted ``total``, and the ``halo`` and each baryonic part of it.

        They are as seen at the curve's own distance and inclination, at its radii or,
        with the baryons interpolated, at others within its span.
        """
        squares = self._galaxy.squares(self._point, None if radius is None else to_radius(radius))
        squares = {"total": np.sum(list(squares.values()), axis=0), **squares}
        return {name: signed_root(square[0]) * VELOCITY for name, square in squares.items()}

    @property
    def coordinates(self) -> Array:
        """The peak, in the coordinates that `log_probability` takes."""
        return np.array(self._point[0])

    @property
    def log_probability(self) -> Any:
        """The log posterior density as a picklable function, for any sampler.

        It takes one point or a row of them, in `coordinates`: those of
        `free_parameters` (ln(mass / 1e11 Msun), -ln(3 - alpha), asinh(gamma_bar - 3),
        logit(inner_fraction), and the logarithm of any other), then the free ones of
        ln(disc M/L), ln(bulge M/L), distance over the assumed one, inclination in radians.
        """
        return self._galaxy

    def sample(
        self, *, seed: int | None = None, max_steps: int = 20_000, progress: bool = False
    ) -> Posterior:
        """Sample the posterior with emcee, until it has converged.

        Parameters
        ----------
        seed : int, optional
            Makes the samples reproducible.
        max_steps : int, optional
            Where to give up, with a warning.
        progress : bool, optional
            Whether to show a progress bar.
        """
        return sample_posterior(
            self._galaxy, self._point[0], self._full_covariance[0], seed, max_steps, progress
        )

    def _row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"name": self.curve.name, "model": self.label, "status": self.status}
        row |= {name: getattr(self, name) for name in ("chi2", "dof", "reduced_chi2", "aic", "bic")}
        row |= self._halo_fields() | {"mass_constrained": self.mass_constrained}
        scale = self._galaxy.nuisance_values(self._point[0])["distance"]
        row["inner_radius"], row["outer_radius"] = scale * self.curve.radius[[0, -1]]
        errors = self.errors
        for name, value in self._extras[0].items():
            row |= {name: value} | ({f"{name}_error": errors[name]} if name in errors else {})
        return row | {"n_points": len(self.curve), "reason": self.reason}

    def __repr__(self) -> str:
        return (
            f"<CurveFit {self.label}: {self.status}, chi2={self.chi2:.1f}, dof={self.dof}, "
            f"mass={self.model.mass.quantity:.3g}, s1={self.s1:.2f}, c_max={self.c_max:.3g}>"
        )


def errors_of(curve: RotationCurve) -> Array:
    """The curve's errors in km/s or, with a warning, one from its own scatter."""
    if curve.error is not None:
        return np.asarray(curve.error.value)
    speed = curve.velocity.value
    # Second differences of white noise have six times its variance.
    scatter = 1.4826 * np.median(np.abs(np.diff(speed, 2))) / np.sqrt(6) if len(speed) > 2 else 0
    error = max(scatter, 0.02 * speed.max())
    warn(
        f"the curve has no errors, so {error:.2g} km/s is assumed (its scatter, or 2% of its "
        "peak); chi2 and the parameters' errors rest on that"
    )
    return np.asarray(error)


def fit_rotation_curve(
    curve: RotationCurve,
    model: str | HaloModel = "b2",
    *,
    priors: Priors | None = _DEFAULT_PRIORS,
    fit_distance: bool = False,
    fit_inclination: bool = False,
    redshift: float | None = None,
    cosmology: FLRW | None = None,
    mass_definition: str | None = None,
) -> CurveFit:
    """Fit a halo and the baryons, in quadrature, to a rotation curve; no guess is needed.

    Parameters
    ----------
    curve : `RotationCurve`
        If it has no errors, one is estimated from its scatter, with a warning.
    model : str or `HaloModel`, optional
        A label, as in `fit_profile`, or a model whose ``fixed`` and ``bounds`` are honoured.
    priors : `Priors` or None, optional
        By default weak ones, ``Priors()``. `None` drops those on the halo, and keeps
        those on the mass-to-light ratios.
    fit_distance, fit_inclination : bool, optional
        Whether to vary these, under normal priors from the curve's values and errors.
    redshift, cosmology, mass_definition : optional
        See `HaloModel`. By default those of ``model``.

    Returns
    -------
    `CurveFit`

    Examples
    --------
    >>> r = np.linspace(1, 30, 20) * u.kpc
    >>> truth = dp.DekelZhao.from_inner_slope(1e11 * u.Msun, s1=0.3, c_max=5)
    >>> curve = dp.RotationCurve(r, truth.circular_velocity(r), error=1 * u.km / u.s)
    >>> print(f"{dp.fit_rotation_curve(curve).s1:.1f}")
    0.3
    """
    if not isinstance(curve, RotationCurve):
        raise TypeError(f"curve is a {type(curve).__name__}; make a RotationCurve of it first")
    if not isinstance(priors, Priors | None):
        raise TypeError(f"priors is a {type(priors).__name__}; pass Priors(...) or None")
    given: dict[str, Any] = {
        "redshift": redshift,
        "cosmology": cosmology,
        "mass_definition": mass_definition,
    }
    virial = replace(
        as_model(model)._settings.virial, **{k: v for k, v in given.items() if v is not None}
    )
    space = Space.of(model, REFERENCE_MASS, fit_mass=True)
    geometry = ["distance"] * fit_distance + ["inclination"] * fit_inclination
    galaxy = Galaxy(
        curve, errors_of(curve), space, priors or Priors(**NO_HALO_PRIORS), virial, geometry
    )
    if len(curve) <= galaxy.box.shape[1]:
        raise ValueError(
            f"too few points: {len(curve)}, for {galaxy.box.shape[1]} free parameters; choose a "
            "simpler model, or fix some"
        )
    with np.errstate(all="ignore"):
        return CurveFit(galaxy, find_peak(galaxy))
