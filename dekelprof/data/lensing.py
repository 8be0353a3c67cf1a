"""The lensing signal around a halo, or around a stack of them."""

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from .._typing import Array
from ..exceptions import UnitsError, warn
from ..flags import suffix
from ..sources import Sources, is_angle, projected_length
from ..units import LENGTH, MASS, check, has_little_h, to_positive, to_value
from ..virial import PAPER_COSMOLOGY, Virial
from .points import frozen, holds_several
from .reading import Reading, Traced

SURFACE = MASS / LENGTH**2
#: A covariance may be this far from symmetric, in correlation, from the rounding of a file.
_ROUNDING = 1e-4
#: Two measurements of one lens agree to this, in the median.
_SAME_SIGNAL = 0.2


@dataclass(frozen=True)
class Lens:
    """What a fit needs of a `LensingProfile`, in physical kpc and Msun."""

    radius: Array
    signal: Array
    covariance: Array
    #: The inner and the outer edge of each bin, or None.
    edges: Array | None
    boost: Array
    is_shear: bool
    sources: Sources | None
    stellar_mass: float
    virial: Virial
    #: Whether the cosmology went into these numbers.
    is_converted: bool


def _covariance(error: Any, covariance: Any, unit: u.UnitBase, size: int, virial: Virial) -> Array:
    """A bare covariance is in the square of ``unit``, which is the signal's."""
    if (error is None) == (covariance is None):
        raise ValueError("pass either error or covariance")
    if covariance is None:
        errors = to_value(virial.without_h(error), virial.without_h(1 * unit).unit, "error")
        if errors.shape not in ((), (size,)):
            raise ValueError(f"error has shape {errors.shape}, but there are {size} radii")
        check(~(errors <= 0), "error", errors, "it must be positive")
        return np.diag(np.broadcast_to(errors / virial.without_h(1 * unit).value, size) ** 2)
    if getattr(covariance, "unit", None) is None:
        matrix = to_value(covariance, u.one, "covariance")
    else:
        one = virial.without_h(1 * unit**2)
        matrix = to_value(virial.without_h(covariance), one.unit, "covariance") / one.value
    if matrix.shape != (size, size):
        raise ValueError(f"the covariance has shape {matrix.shape}, but there are {size} radii")
    return matrix


def _checked(matrix: Array) -> Array:
    check(np.isfinite(matrix), "an entry of the covariance", matrix, "it must be finite")
    check(
        np.diag(matrix) > 0,
        "a variance",
        np.diag(matrix),
        "the covariance is not positive definite",
    )
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise ValueError("the covariance is not symmetric")
    if (least := np.linalg.eigvalsh(correlation)[0]) < 1e-10:
        raise ValueError(
            f"the covariance is not positive definite: its correlations have the eigenvalue "
            f"{least:.2g}"
        )
    return np.asarray(matrix + matrix.T) / 2


def _edges(edges: Array, radius: Array) -> Array:
    """Of shape (2, n)."""
    if edges.shape == (len(radius) + 1,):
        edges = np.sort([edges[:-1], edges[1:]], axis=0)
    if edges.shape != (2, len(radius)):
        raise ValueError(
            f"edges has shape {edges.shape}; give one more than the {len(radius)} radii, or a row "
            "of inner and one of outer edges"
        )
    outside = (radius < edges[0]) | (radius > edges[1]) | ((edges[0] <= 0) & (radius > 0))
    check(~outside, "a radius in kpc", radius, "it must lie between its edges, and they above 0")
    return edges


class LensingProfile(Traced):
    """The excess surface density, or the reduced shear, in rings about a lens.

    Points that are NaN or masked are dropped with a warning. Negative ones are ordinary data.

    Parameters
    ----------
    radius : `~astropy.units.Quantity`
        Lengths, which may have astropy's ``littleh``, or angles.
    signal : `~astropy.units.Quantity` or array
        Delta Sigma if it is a surface density; the reduced shear if it has no unit.
    error, covariance : `~astropy.units.Quantity` or array
        One of the two. A bare covariance is in the square of the signal's unit.
    redshift : float
        That of the lens.
    source_redshift : float or tuple, optional
        As in `HaloModel.convergence`. A shear needs it. With it, Delta Sigma is modelled as
        measured, divided by 1 - kappa.
    critical_density : `~astropy.units.Quantity`, optional
        In its place, the sources' effective physical Sigma_crit.
    comoving : bool, optional
        Whether the lengths and the surface density are comoving; by default they are physical.
    edges : `~astropy.units.Quantity`, optional
        Those of the bins, over whose areas the model is averaged: n + 1, or of shape (2, n).
    radial_range : pair of `~astropy.units.Quantity`, optional
        The points to keep. The covariance is cut to them before it is inverted.
    boost : array, optional
        The factor by which members of the lens have diluted each point.
    jackknife : int, optional
        The number of patches N behind the covariance. For p points it is then raised by
        (N - 1) / (N - p - 2) (Hartlap et al. 2007).
    stellar_mass : `~astropy.units.Quantity`, optional
        That of the central galaxy, which fits add as a point mass, free within 0.15 dex.
    cosmology : `~astropy.cosmology.FLRW`, optional
        It converts angles and h, and fits adopt it. By default the paper's.
    name : str, optional
        What tables and figures call the lens.

    Examples
    --------
    >>> r = np.geomspace(0.2, 2, 8) * u.Mpc
    >>> signal = dp.NFW(3e14 * u.Msun, 4, redshift=0.3).excess_surface_density(r)
    >>> lens = dp.LensingProfile(r, signal, 0.05 * signal, redshift=0.3)
    >>> print(f"{dp.fit_observations(lens, 'nfw').model.mass.quantity:.1e}")
    3.0e+14 solMass
    """

    def __init__(
        self,
        radius: u.Quantity,
        signal: Any,
        error: Any = None,
        *,
        covariance: Any = None,
        redshift: float,
        source_redshift: Any = None,
        critical_density: u.Quantity | None = None,
        comoving: bool = False,
        edges: u.Quantity | None = None,
        radial_range: Any = None,
        boost: Any = None,
        jackknife: int | None = None,
        stellar_mass: u.Quantity | None = None,
        cosmology: FLRW = PAPER_COSMOLOGY,
        name: str = "",
    ) -> None:
        #: What tables and figures call the lens.
        self.name = name
        self._reading, virial = Reading(), Virial(cosmology, redshift).for_one("a lens")
        check(virial.redshift > 0, "redshift", virial.redshift, "that of a lens must be above 0")
        expansion = 1 + virial.redshift * comoving

        def length(value: Any, what: str) -> Array:
            return projected_length(value, virial, what) / (1 if is_angle(value) else expansion)

        unit = getattr(signal, "unit", None) or u.one
        one, is_shear = virial.without_h(1 * unit), unit.is_equivalent(u.one)
        if not (is_shear or one.unit.is_equivalent(SURFACE)):
            raise UnitsError(
                f"signal is in '{unit}', but must be a surface density or a plain number"
            )
        factor = one.to_value(u.one) if is_shear else one.to_value(SURFACE) * expansion**2
        r, values = length(radius, "radius"), factor * to_value(signal, unit, "signal")
        boosts = np.ones(r.shape) if boost is None else to_value(boost, u.one, "boost")
        for what, column in (("signal", values), ("boost", boosts)):
            if r.ndim != 1 or column.shape != r.shape:
                raise ValueError(
                    f"{what} has shape {column.shape} and radius {r.shape}; they must be "
                    "one-dimensional and of one length"
                )
        matrix = factor**2 * _covariance(error, covariance, unit, len(r), virial)

        ends = (
            [0, np.inf]
            if radial_range is None
            else [length(end, "radial_range") for end in radial_range]
        )
        rows = self._rows(r, values + np.diag(matrix), ends)
        check(
            boosts[rows] > 0,
            "boost",
            boosts[rows],
            "each radius needs a positive one; pass radial_range to leave some out",
        )
        if is_shear:
            rule = "a signal with no unit is a reduced shear; give Delta Sigma its unit"
            check(
                np.median(np.abs(values[rows])) < 1,
                "the typical signal",
                np.median(np.abs(values[rows])),
                rule,
            )
        if holds_several(r, values, _SAME_SIGNAL, np.sqrt(np.abs(np.diag(matrix)))):
            self._reading.flag("several_objects")
        matrix = _checked(matrix[np.ix_(rows, rows)]) * self._hartlap(jackknife, len(rows))
        self._lens = Lens(
            frozen(r[rows]),
            frozen(values[rows]),
            frozen(matrix),
            None if edges is None else _edges(length(edges, "edges"), r)[:, rows],
            boosts[rows],
            is_shear,
            self._sources(virial, source_redshift, critical_density, is_shear),
            0.0
            if stellar_mass is None
            else to_positive(virial.without_h(stellar_mass), MASS, "stellar_mass"),
            virial,
            is_angle(radius)
            or has_little_h(radius.unit)
            or has_little_h(unit)
            or source_redshift is not None,
        )

    def _rows(self, radius: Array, values: Array, ends: list[Any]) -> Array:
        """Those that are kept, in order of radius."""
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise ValueError("radial_range must be a pair of radii that rise")
        wanted = ~((radius < ends[0] * (1 - 1e-9)) | (radius > ends[1] * (1 + 1e-9)))
        known = np.isfinite(radius + values) & (radius > 0)
        if lost := int(np.sum(wanted & ~known)):
            warn(
                f"dropped {lost} of {wanted.sum()} points that are NaN, infinite, masked or at the "
                f"centre"
            )
        self._reading.drop(lost, "empty or NaN")
        self._reading.drop(int(np.sum(~wanted)), "outside the range")
        if not len(rows := np.flatnonzero(wanted & known)):
            raise ValueError("the lensing profile has no usable points in the range")
        return np.asarray(rows[np.argsort(radius[rows], kind="stable")])

    def _hartlap(self, patches: int | None, size: int) -> float:
        if patches is None:
            return 1.0
        check(
            patches > size + 2, "jackknife", patches, f"{size} points need over {size + 2} patches"
        )
        factor = (patches - 1) / (patches - size - 2)
        self._reading.state(
            "jackknife", f"{patches} patches, covariance raised by {factor:.3f}", "option"
        )
        return factor

    @staticmethod
    def _sources(virial: Virial, redshift: Any, critical: Any, needed: bool) -> Sources | None:
        if redshift is None and critical is None:
            if needed:
                raise ValueError("a shear needs its sources; pass source_redshift")
            return None
        if critical is not None:
            if redshift is not None:
                raise ValueError("pass source_redshift or critical_density, not both")
            size = to_positive(virial.without_h(critical), SURFACE, "critical_density")
            return Sources(np.array([1 / size]), np.ones(1))
        sources = Sources.behind(virial, redshift)
        if sources.strength.ndim > 1:
            raise ValueError("source_redshift must be one value, or a tuple: (redshifts, weights)")
        if not sources.mean(1.0) > 0:
            raise ValueError(
                f"all the sources lie in front of the lens, at redshift {virial.redshift:g}"
            )
        return sources

    def __len__(self) -> int:
        return len(self._lens.radius)

    def __repr__(self) -> str:
        name = f"{self.name}: " * bool(self.name)
        extent = f"{len(self)} points to {self.radius[-1]:.4g}"
        return f"<LensingProfile {name}{extent}{suffix(self.flags)}>"

    @property
    def _unit(self) -> u.UnitBase:
        return u.one if self._lens.is_shear else SURFACE

    @property
    def radius(self) -> u.Quantity:
        """The physical radii that were kept, rising."""
        return self._lens.radius << LENGTH

    @property
    def signal(self) -> u.Quantity:
        """The physical Delta Sigma there, or the reduced shear."""
        return self._lens.signal << self._unit

    @property
    def covariance(self) -> u.Quantity:
        """Its covariance, with Hartlap's factor."""
        return self._lens.covariance << self._unit**2

    @property
    def error(self) -> u.Quantity:
        """The root of that one's diagonal."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def redshift(self) -> float:
        """That of the lens."""
        return float(self._lens.virial.redshift)


def lens_of(profile: LensingProfile) -> Lens:
    """A profile's plain numbers."""
    return profile._lens


def converted(profile: LensingProfile) -> LensingProfile:
    """A new profile, told that a reader took h out of its units."""
    profile._lens = replace(profile._lens, is_converted=True)
    return profile
