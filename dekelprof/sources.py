"""The geometry of a lens and the sources behind it, in kpc and Msun."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy import constants

from ._typing import Array, Real
from .units import LENGTH, VELOCITY, G, check, size_in_kpc, to_radius, to_value
from .virial import SameCosmology, Virial

_CRITICAL = constants.c.to_value(VELOCITY) ** 2 / (4 * np.pi * G)
#: A distribution of more sources is grouped into so many, by their efficiency.
_MOST_SOURCES = 256


@lru_cache(maxsize=256)
def _transverse(key: SameCosmology, redshift: Real) -> Real:
    return key.cosmology.comoving_transverse_distance(redshift).to_value(LENGTH)


def _transverse_distance(virial: Virial, redshift: Real) -> Real:
    if np.ndim(redshift):
        return _transverse.__wrapped__(SameCosmology(virial.cosmology), redshift)
    return _transverse(SameCosmology(virial.cosmology), float(redshift))


def lens_distance(virial: Virial) -> Real:
    """The angular-diameter distance of a halo."""
    redshift = virial.redshift
    check(
        redshift > 0, "redshift", redshift, "a lens needs a distance, so give it a redshift above 0"
    )
    return _transverse_distance(virial, redshift) / (1 + redshift)


def is_angle(value: Any) -> bool:
    """Whether something has a unit of angle."""
    unit = getattr(value, "unit", None)
    return unit is not None and not size_in_kpc(unit) and bool(unit.is_equivalent(u.rad))


def projected_length(value: Any, virial: Virial, name: str = "radius") -> Array:
    """Physical kpc at a halo, from lengths or angles."""
    if is_angle(value):
        value = to_value(value, u.rad, name) * lens_distance(virial) * LENGTH
    return to_radius(virial.without_h(value), name)


@dataclass(frozen=True)
class Sources:
    """1 / Sigma_crit of some sources and the weight of each, on a last axis."""

    strength: Array
    weights: Array

    @classmethod
    def behind(cls, virial: Virial, source_redshift: Any) -> "Sources":
        """From redshifts that broadcast, or from a pair: redshifts, and their weights."""
        is_spread = isinstance(source_redshift, tuple) and any(map(np.ndim, source_redshift))
        if is_spread and len(source_redshift) != 2:
            raise ValueError("a distribution of sources must be a pair: (redshifts, weights)")
        redshift, weights = source_redshift if is_spread else (source_redshift, 1.0)
        redshift = to_value(redshift, u.one, "source_redshift")
        check(
            (redshift >= 0) & (redshift < np.inf),
            "source_redshift",
            redshift,
            "it must be finite, and not negative",
        )
        weights = np.atleast_1d(to_value(weights, u.one, "the sources' weights"))
        if is_spread and (redshift.ndim != 1 or weights.shape != redshift.shape):
            raise ValueError(
                f"the sources' redshifts have shape {redshift.shape} and their weights "
                f"{weights.shape}; they must be one-dimensional and of one length"
            )
        valid = (weights >= 0) & (0 < weights.sum() < np.inf)
        check(
            valid, "a source's weight", weights, "none may be negative, and some must be positive"
        )

        lens = np.asarray(lens_distance(virial))[..., None]
        near, far = (
            lens * (1 + np.asarray(virial.redshift)[..., None]),
            _transverse_distance(virial, redshift),
        )
        far = far if is_spread else np.asarray(far)[..., None]
        curvature = virial.cosmology.Ok0 * (virial.hubble / 2.99792458e6) ** 2
        with np.errstate(divide="ignore"):
            efficiency = np.sqrt(1 + curvature * near**2) - near / far * np.sqrt(
                1 + curvature * far**2
            )
        strength = np.maximum(efficiency, 0) * lens / _CRITICAL
        return cls(strength, weights / weights.sum())._grouped()

    def _grouped(self) -> "Sources":
        if len(self.weights) <= _MOST_SOURCES or self.strength.ndim > 1 or not self.strength.any():
            return self
        group = np.ceil(self.strength / self.strength.max() * (_MOST_SOURCES - 1)).astype(int)
        weights, total = (
            np.bincount(group, w) for w in (self.weights, self.weights * self.strength)
        )
        return Sources(total[weights > 0] / weights[weights > 0], weights[weights > 0])

    @np.errstate(invalid="ignore")
    def each(self, surface_density: Real) -> Array:
        """A surface density over Sigma_crit, for each source; zero for one in front."""
        return np.where(
            self.strength > 0, np.asarray(surface_density)[..., None] * self.strength, 0
        )

    def mean(self, surface_density: Real) -> Real:
        """The mean of that."""
        return self.each(surface_density) @ self.weights

    @np.errstate(all="ignore")
    def reduced_shear(self, local: Real, excess: Real) -> Real:
        """The mean of gamma / (1 - kappa)."""
        return (self.each(excess) / (1 - self.each(local))) @ self.weights

    @np.errstate(all="ignore")
    def magnification(self, local: Real, excess: Real) -> Real:
        """The mean of 1 / ((1 - kappa)^2 - gamma^2)."""
        return (1 / ((1 - self.each(local)) ** 2 - self.each(excess) ** 2)) @ self.weights
