"""Fits to many haloes at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from astropy.table import QTable

from ..._typing import Array
from ...data.smoothing import inner_slope, value_at_zero
from ...exceptions import listing
from ...metadata import metadata
from ...models import HaloModel
from ...shapes import INNER_RADIUS
from ...units import LENGTH, MASS, to_value
from ...virial import PAPER_COSMOLOGY, Virial
from ..records import halo_fields
from ..space import Space
from ..uncertainty import OUTCOMES, UNCONVERGED, summarize
from . import cluster
from .problem import Problem, Weighting

_UNITS = {"radius": LENGTH, "enclosed_mass": MASS, "virial_radius": LENGTH, "virial_mass": MASS}
_FAULTS = (
    "the virial radius is not positive",
    "a radius or mass is negative",
    "the enclosed mass falls",
    "too few points in the range",
    "the virial mass is not positive",
    "the profile does not reach Rv",
)
_STATUSES, _REASONS = zip(*OUTCOMES, *(("failed", fault) for fault in _FAULTS), strict=True)
#: Haloes times bins in a block, and haloes in a task for Dask.
_BLOCK, _TASK = 300_000, 20_000


def _shared(rows: Array, tolerance: float = 0) -> Array:
    """The first row alone, if all the others equal it."""
    same = (np.abs(rows[-1] - rows[0]) <= tolerance).all() and (
        np.abs(rows - rows[0]) <= tolerance
    ).all()
    return rows[:1] if same else rows


@dataclass(frozen=True)
class _Job:
    """The settings of a catalogue's fits; calling it fits some of its rows."""

    space: Space
    weighting: Weighting
    units: Mapping[str, u.UnitBase]

    def __call__(self, *arrays: Any) -> dict[str, Array]:
        size = max(_BLOCK // arrays[1].shape[1], 1)
        results: dict[str, Array] = {}
        for start in range(0, len(arrays[1]), size):
            block = slice(start, start + size)
            plain = [
                self._plain(name, array if len(array) == 1 else array[block])
                for name, array in zip(_UNITS, arrays, strict=False)
            ]
            with np.errstate(all="ignore"):
                columns = self._fit_block(*plain)
            for name, column in columns.items():
                if name not in results:
                    results[name] = np.empty(len(arrays[1]), column.dtype)
                results[name][block] = column
        return results

    def without_quantities(self, arrays: list[Any]) -> tuple[Self, list[Any]]:
        """The same work on bare arrays, since a cluster drops their units and masks in transit."""
        units, bare = dict(self.units), list(arrays)
        for index, (name, array) in enumerate(zip(_UNITS, arrays, strict=False)):
            if getattr(array, "unit", None) is not None or hasattr(array, "mask"):
                bare[index], units[name] = self._plain(name, array), _UNITS[name]
        return replace(self, units=units), bare

    def _plain(self, name: str, array: Any) -> Array:
        if getattr(array, "unit", None) is None and name in self.units:
            return to_value(array, u.one, name) * to_value(1 * self.units[name], _UNITS[name], name)
        return to_value(array, _UNITS[name], name)

    def _fit_block(
        self, radius: Array, mass: Array, virial_radius: Array, virial_mass: Array | None = None
    ) -> dict[str, Array]:
        count = len(mass)
        virial_radius = np.broadcast_to(virial_radius, count)
        negative = np.broadcast_to((radius < 0) | (mass < 0), mass.shape).any(axis=1)
        if not (radius[:, 1:] > radius[:, :-1]).all():
            order = np.argsort(radius, axis=1, kind="stable")
            radius, mass = np.take_along_axis(radius, order, 1), np.take_along_axis(mass, order, 1)
        y = radius / virial_radius[:, None]
        t, log_mass = np.log(_shared(y, 1e-12 * y[0])), np.log(mass)

        valid = np.isfinite(t) & np.isfinite(log_mass)
        if valid.all():
            valid, known, highest = valid[:1], log_mass, log_mass
        else:
            known = np.where(np.isfinite(t) & (log_mass < np.inf), log_mass, np.nan)
            highest = np.fmax.accumulate(known, axis=1)
            t, log_mass = np.where(np.isfinite(t), t, 0), np.where(valid, log_mass, 0)
        falling = (known[:, 1:] < highest[:, :-1] - 1e-12).any(axis=1)

        given = virial_mass is not None
        if virial_mass is None:
            virial_mass = np.exp(value_at_zero(t, log_mass, valid))
        virial_mass = np.broadcast_to(virial_mass, count)
        weight = _shared(self.weighting.of(t, virial_radius[:, None]) * valid)
        points = np.broadcast_to(np.count_nonzero(weight, axis=1), count)
        no_mass = ~((virial_mass > 0) & (virial_mass < np.inf))
        faults = [
            ~((virial_radius > 0) & (virial_radius < np.inf)),
            negative,
            falling,
            points < len(self.space.names),
            no_mass & given,
            no_mass,
        ]
        outcome = np.select(faults, len(OUTCOMES) + np.arange(len(faults)), -1).astype(np.int8)

        size = len(self.space.names)
        x, covariance = np.full((count, size), np.nan), np.full((count, size, size), np.nan)
        delta, held = np.full(count, np.nan), np.zeros((count, size), bool)
        if (good := outcome < 0).any():
            bins = weight.any(axis=0)
            y = log_mass - np.log(virial_mass)[:, None] - 3 * t
            # Points with no weight move to Rv, where every profile is finite.
            placed = t if len(t) == 1 else t * (weight > 0)
            rows = [
                (a if len(a) == 1 or good.all() else a[good]).compress(bins, 1)
                for a in (placed, y, weight)
            ]
            solution = Problem(self.space, False, *rows).solve(single_fit=False)
            outcome[good], held[good] = solution.assessment.outcome, solution.assessment.held
            x[good], covariance[good], delta[good] = solution.x, solution.covariance, solution.delta
        x[outcome == UNCONVERGED] = delta[outcome == UNCONVERGED] = np.nan

        values, errors = summarize(self.space, x, covariance, held, virial_mass)
        scale = np.cbrt(values["mass"] / virial_mass)
        fitted_slope = self.space.shape(self.space.values(x)).mean_density_slope(
            np.log(INNER_RADIUS / scale)
        )
        quality = {"delta": delta, "delta_s1": fitted_slope - inner_slope(t, log_mass, valid)}
        fields = halo_fields(values, errors, virial_radius * scale)
        return {"status": outcome} | quality | fields | {"n_points": points}


def _as_array(values: Any) -> Any:
    """A list as one array; anything else as it is, and so unread."""
    if not isinstance(values, list | tuple):
        return values
    return u.Quantity(values) if values and hasattr(values[0], "unit") else np.asarray(values)


def _as_rows(name: str, array: Any, count: int, bins: int) -> Any:
    """An input with a leading axis, of one entry or one a halo."""
    array = _as_array(array)
    row: tuple[int, ...] = (bins,) if name == "radius" else ()
    if np.shape(array) == row:
        return np.asanyarray(array)[None] if not hasattr(array, "dask") else array[None]
    if array.shape != (count, *row):
        raise ValueError(
            f"{name} has shape {array.shape}, but for {count} haloes of {bins} bins it must "
            f"have shape {(count, *row)} or {row}"
        )
    return array


def _words(codes: Array, words: Sequence[str]) -> Array:
    """The word for each code, in strings no wider than those in use need."""
    used = np.bincount(codes, minlength=len(words)) > 0
    return np.array([word if use else "" for word, use in zip(words, used, strict=True)])[codes]


def fit_catalog(
    radius: Any,
    enclosed_mass: Any,
    virial_radius: Any,
    virial_mass: Any = None,
    model: str | HaloModel = "b2",
    *,
    radial_range: Sequence[Any] = (0.01, 1),
    inner_weight: float = 1,
    fit_mass: bool = False,
    fit_beta: bool = False,
    fit_fraction: bool = False,
    redshift: float = 0,
    cosmology: FLRW = PAPER_COSMOLOGY,
    units: Mapping[str, u.UnitBase | str] | None = None,
    client: Any = None,
) -> QTable:
    """Fit the mean density of many haloes, with the results of `fit_profile`.

    Parameters
    ----------
    radius : `~astropy.units.Quantity`
        Of shape (haloes, bins), or (bins,) for all alike. Fits are fastest if all
        haloes have the same radii in units of Rv.
    enclosed_mass : `~astropy.units.Quantity`
        Of shape (haloes, bins). Missing bins are NaN or masked, here or in ``radius``.
    virial_radius, virial_mass : `~astropy.units.Quantity`
        One for each halo. The mass is by default the profile's own at that radius.
    model, radial_range, inner_weight, fit_mass, fit_beta, fit_fraction : optional
        As in `fit_profile`.
    redshift, cosmology : optional
        They do not affect the fits, but are recorded for `read_model`.
    units : dict, optional
        The units of any of the first four arguments that are bare arrays, by name. Such
        arrays may be Dask arrays, memory maps or HDF5 datasets.
    client : ``distributed.Client`` or str, optional
        A Dask cluster to run on, or its scheduler's address. Without one, Dask arrays
        use Dask's default scheduler and other arrays this process.

    Returns
    -------
    `~astropy.table.QTable`
        A row a halo, in order. A halo that cannot be fitted has NaN, the ``status``
        ``"failed"`` and a ``reason``.

    Examples
    --------
    >>> haloes = dp.DekelZhao(1e12 * u.Msun, [[5], [50], [500]], alpha=[[1], [0], [-5]])
    >>> r = np.geomspace(0.01, 1, 71) * haloes.virial_radius
    >>> table = dp.fit_catalog(r, haloes.enclosed_mass(r), haloes.virial_radius)
    >>> table["concentration"].value
    array([  5.,  50., 500.])
    """
    enclosed_mass = _as_array(enclosed_mass)
    if np.ndim(enclosed_mass) != 2 or not all(enclosed_mass.shape):
        raise ValueError(
            f"enclosed_mass has shape {np.shape(enclosed_mass)}, but must have shape (haloes, "
            "bins); for one halo use fit_profile"
        )
    if unknown := set(units or ()) - set(_UNITS):
        raise ValueError(f"units names {listing(unknown)}; choose from {listing(_UNITS)}")
    if isinstance(model, HaloModel) and (model.mass.fixed or any(model.mass.bounds)):
        raise ValueError("the model's mass is fixed or bounded, but each halo has its own; free it")
    virial = Virial(cosmology, redshift)
    job = _Job(
        Space.of(model, 1.0, fit_mass, fit_beta, fit_fraction),
        Weighting.from_arguments(radial_range, inner_weight),
        {name: u.Unit(unit) for name, unit in (units or {}).items()},
    )
    given = zip(_UNITS, (radius, enclosed_mass, virial_radius, virial_mass), strict=True)
    arrays = [
        array if array is enclosed_mass else _as_rows(name, array, *enclosed_mass.shape)
        for name, array in given
        if array is not None or name != "virial_mass"
    ]
    if client is None and not any(hasattr(array, "dask") for array in arrays):
        columns = job(*arrays)
    else:
        columns = cluster.run(*job.without_quantities(arrays), _TASK, client)

    codes = columns["status"]
    columns |= {"status": _words(codes, _STATUSES), "reason": _words(codes, _REASONS)}
    for name, unit in (("mass", MASS), ("mass_error", MASS), ("virial_radius", LENGTH)):
        if name in columns:
            columns[name] = columns[name] << unit
    settings = {"quantity": "mean_density", **job.weighting.settings, "fit_mass": bool(fit_mass)}
    meta = metadata(virial, model=job.space.label, redshift=virial.redshift, **settings)
    return QTable(columns, meta=meta, copy=False)
