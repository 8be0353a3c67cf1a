"""The likelihood of a lensing profile.

The halo is projected on a grid of radii. Interpolating that, averaging it over bins and around
offset centres are all linear, so they are matrices that are made once.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import solve_triangular

from ..._typing import Array, Real
from ...data.lensing import LensingProfile, lens_of
from ...shapes import INNER_RADIUS, offsets, projection
from ...units import LENGTH, MASS
from ...virial import Virial, mean_density
from .likelihood import Haloes, Likelihood, Nuisance, Values
from .priors import Priors, normal

#: The steps in ln R of the grid, and of the offsets, which span so far about their scale.
_STEP, _OFFSET_STEP, _OFFSET_SPAN = 0.35, 0.08, (-6, 4.5)
#: The scale of the offsets is sought within this of its prior's centre, in ln d.
_SCALE_RANGE = 1.8
_BIN_NODES, _BIN_SHARES = np.polynomial.legendre.leggauss(3)
#: The error of a stellar mass that comes with the data, in dex.
_STELLAR_WIDTH = 0.15
#: Neighbours add to the signal beyond so many R200m, and at least this many kpc.
_ONE_HALO, _ONE_HALO_KPC = 3, 1800
#: An s1 of 1 or more, with data inside this share of Rv, cannot be miscentring's doing.
_CENTRE = 0.03


class LensingLikelihood(Likelihood):
    """Its coordinates: ln(stellar mass), the miscentred fraction, ln(its scale), the
    calibration."""

    kind, reach, priors = "lensing", 2, Priors.for_lensing()

    def __init__(self, profile: LensingProfile, priors: Priors, sets_slope: bool = False) -> None:
        self.data, self.size, self._sets_slope = profile, len(profile), sets_slope
        self.lens = lens = lens_of(profile)
        self._whiten = solve_triangular(
            np.linalg.cholesky(lens.covariance), np.eye(self.size), lower=True
        ).T

        self.nuisance = nuisance = {}
        listed = (
            (np.log(lens.stellar_mass), _STELLAR_WIDTH * np.log(10)) if lens.stellar_mass else None
        )
        if stars := normal(priors, "stellar_mass") or listed:
            nuisance["stellar_mass"] = Nuisance.within(stars, (stars[0] - 12, stars[0] + 12))
        if (share := normal(priors, "miscentered_fraction")) and (
            scale := normal(priors, "miscentering_scale")
        ):
            nuisance["miscentered_fraction"] = Nuisance.within(share, (0, 1))
            limits = scale[0] - _SCALE_RANGE, scale[0] + _SCALE_RANGE
            nuisance["miscentering_scale"] = Nuisance.within(scale, limits)
        if calibration := normal(priors, "calibration"):
            nuisance["calibration"] = Nuisance.within(
                calibration, (calibration[0] / 10, calibration[0] * 10)
            )

        self._nodes, self._shares = lens.radius[:, None], np.ones((self.size, 1))
        if lens.edges is not None:
            low, high = np.log(lens.edges)[..., None]
            self._nodes = np.exp((high + low) / 2 + (high - low) / 2 * _BIN_NODES)
            self._shares = _BIN_SHARES * self._nodes**2 / (self._nodes**2 @ _BIN_SHARES)[:, None]
        self._make_matrices(self._nodes.ravel())

    def _make_matrices(self, radius: Array) -> None:
        first, last, self._offsets = radius.min() / 1.2, radius.max() * 1.2, np.zeros(0)
        if scale := self.nuisance.get("miscentering_scale"):
            self._offsets = np.exp(scale.value + np.arange(*_OFFSET_SPAN, _OFFSET_STEP))
            first, last = first / 100, last + self._offsets[-1]
        self._grid = grid = np.geomspace(first, last, int(np.log(last / first) / _STEP) + 6)
        # R Sigma varies far less than Sigma.
        spline = make_interp_spline(np.log(grid), np.diag(grid), 5)

        def matrix(r: Array) -> Array:
            r = np.maximum(r, first)
            return np.asarray(spline(np.log(r)) / r[..., None])

        self._centred = matrix(radius).T
        z = (np.arange(32) + 0.5) / 32  # the angle is pi z^2, which crowds it near the halo
        local, inside = np.zeros((2, len(self._offsets), len(grid), len(radius)))
        for i, offset in enumerate(self._offsets):
            distance, weight = offsets.ring(radius[:, None], offset, np.pi * z**2)
            values = matrix(distance) * (z / z.sum())[:, None]
            local[i], inside[i] = values.sum(axis=1).T, np.einsum("rag,ra->gr", values, weight)
        self._around = local, inside

    def _surface_densities(self, haloes: Haloes, values: Values) -> tuple[Array, Array]:
        """Sigma and Delta Sigma at the nodes."""
        size, radius = haloes.virial_radius, self._nodes.ravel()
        units = {"radius": size, "scale": mean_density(haloes.mass, size) * size}
        # A trial whose projection diverges is refused by its NaN.
        units["scale"] = np.where(haloes.shape.outer.slope > 1.05, units["scale"], np.nan)
        shape = haloes.shape
        if "gamma_bar" in shape.parameters and np.any(shape.outer.slope <= 1.05):
            changes: dict[str, Any] = {"gamma_bar": np.maximum(shape.outer.slope, 1.05)}
            shape = replace(shape, **changes)
        excess = np.atleast_2d(projection.excess_surface_density(shape, self._grid, **units))
        local = np.zeros_like(excess)
        if self.lens.sources or self._offsets.size:
            local = np.atleast_2d(projection.surface_density(shape, self._grid, **units))
        stars: Real = np.exp(values.get("stellar_mass", -np.inf)) / (np.pi * radius**2)
        centred = local @ self._centred, excess @ self._centred + stars
        if not self._offsets.size:
            return centred

        x, share = (
            self._offsets / np.exp(values["miscentering_scale"]),
            values["miscentered_fraction"],
        )
        chance = np.atleast_2d(x**2 * np.exp(-x))
        chance /= chance.sum(axis=1, keepdims=True)
        off, inside = (
            (profile[:, None] @ np.tensordot(chance, matrices, 1))[:, 0]
            for profile, matrices in zip((local, local + excess), self._around, strict=True)
        )
        # The stars are those of the galaxy that the rings are centred on.
        return centred[0] + share * (off - centred[0]), centred[1] + share * (
            inside - off + stars - centred[1]
        )

    def signal(self, haloes: Haloes, values: Values) -> Array:
        """What the data should be, of shape (n, points)."""
        (local, model), sources = self._surface_densities(haloes, values), self.lens.sources
        if sources:
            model = sources.reduced_shear(local, model) / (
                1 if self.lens.is_shear else sources.mean(1.0)
            )
        model = (model.reshape(-1, *self._shares.shape) * self._shares).sum(axis=-1)
        return np.asarray(model * values.get("calibration", 1) / self.lens.boost)

    def residuals(self, haloes: Haloes, values: Values) -> Array:
        """The data less the model, made independent by the covariance's Cholesky factor."""
        return np.asarray((self.lens.signal - self.signal(haloes, values)) @ self._whiten)

    def reported(self, haloes: Haloes, values: Values) -> dict[str, Any]:
        units = {"stellar_mass": MASS, "miscentering_scale": LENGTH}
        return {n: np.exp(v) * units[n] if n in units else v for n, v in values.items()}

    def doubts(self, haloes: Haloes, values: Values) -> Iterator[str]:
        virial, (first, last) = haloes.virial, self.lens.radius[[0, -1]]
        contrast = Virial(virial.cosmology, virial.redshift, "200m").density / virial.density
        edge = haloes.shape.radius_at_mean_density(contrast) * haloes.virial_radius
        if np.all(last > np.fmax(_ONE_HALO * edge, _ONE_HALO_KPC)):
            yield "two_halo"
        is_cusp = haloes.shape.mean_density_slope(np.log(INNER_RADIUS)) >= 1
        if self._sets_slope and (
            self._offsets.size or not np.all(is_cusp & (first < _CENTRE * haloes.virial_radius))
        ):
            yield "centering"

    def columns(self, values: Values) -> dict[str, Any]:
        return dict(zip(("inner_radius", "outer_radius"), self.data.radius[[0, -1]], strict=True))
