"""Snapshots of simulations, opened by pynbody."""

import gc
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.cosmology import FlatLambdaCDM, LambdaCDM

from ...data import HaloProfile
from ...data.particles import Particles
from ...exceptions import note, require, warn
from ...units import LENGTH, MASS, to_positive
from ...virial import Virial
from ..output.initial_conditions import recorded_settings
from ..tables.unit_text import notation_of
from .options import HaloOptions

_ROLES = {"position": ("pos", "kpc", LENGTH), "mass": ("mass", "Msol", MASS)}


def is_snapshot(path: Path) -> bool:
    """Whether an HDF5 file is laid out as those of Gadget, Arepo and SWIFT are."""
    with require("h5py", "sim").File(path, "r") as file:
        return "Header" in file and any(key.startswith("PartType") for key in file)


@contextmanager
def _quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Collect pynbody's many remarks, of which only those on units concern a profile."""
    logger = logging.getLogger("pynbody")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    finally:
        logger.setLevel(level)


def _is_cosmological(snapshot: Any) -> bool:
    if type(snapshot).__name__ == "TipsySnap":  # whose header's time may or may not be a
        return "boxsize" in snapshot.properties
    return bool(snapshot.properties.get("omegaM0", 0) > 0 and snapshot.properties.get("h", 0) > 0)


def _background(snapshot: Any) -> dict[str, Any]:
    """The redshift and the cosmology that a snapshot states."""
    if not _is_cosmological(snapshot):
        return {}
    h, matter, vacuum, a = (
        float(snapshot.properties[key]) for key in ("h", "omegaM0", "omegaL0", "a")
    )
    flat = abs(matter + vacuum - 1) < 1e-3
    cosmology = FlatLambdaCDM(100 * h, matter) if flat else LambdaCDM(100 * h, matter, vacuum)
    note(f"the snapshot has redshift {1 / a - 1:.4g}, h = {h:.4g} and Omega_m = {matter:.4g}")
    return {"redshift": 1 / a - 1, "cosmology": cosmology}


def _scale(snapshot: Any, unit: Any, target: str) -> float:
    """The physical size of one of pynbody's units."""
    context = {key: float(snapshot.properties.get(key, 1)) or 1.0 for key in ("a", "h")}
    return float(unit.ratio(target, **context))


def _unit(snapshot: Any, array: Any, role: str, options: HaloOptions, virial: Virial) -> float:
    _, target, own = _ROLES[role]
    if role in options.units:
        return to_positive(
            1 * notation_of(options.units[role]).physical(virial, options.comoving), own, role
        )
    parameters = getattr(snapshot, "_paramfile", {"dKpcUnit": None})
    if "dKpcUnit" not in parameters or str(array.units) == "NoUnit()":
        raise ValueError(
            f"the snapshot does not state the unit of {role}; put its .param file beside it, or "
            f"pass units={{{role!r}: UNIT}}"
        )
    return _scale(snapshot, array.units, target)


def read_snapshot(path: Path, options: HaloOptions, name: str) -> HaloProfile:
    """The dark matter of the dominant halo; baryons count towards its virial radius."""
    profile = _measure(path, options, name)
    gc.collect()  # a snapshot has no close(), and its cycles keep the file and the particles
    return profile


def _measure(path: Path, options: HaloOptions, name: str) -> HaloProfile:
    roles = () if options.columns else tuple(_ROLES)
    options.refuse("snapshots", "properties", "central_mass", "particle_mass", roles=roles)
    with _quietly() as remarks:
        pynbody = require("pynbody", "sim")
        try:
            snapshot = pynbody.load(str(path))
            families = {
                f.name: [snapshot[f][key] for key, *_ in _ROLES.values()]
                for f in snapshot.families()
            }
        except Exception as error:  # its loaders raise whatever a damaged file leads them to
            raise ValueError(
                f"the file is neither a table nor a snapshot that pynbody opens: {error}"
            ) from None
    if "dm" not in families:
        raise ValueError("the snapshot has no dark-matter particles")
    virial = options.virial(recorded_settings(path) or _background(snapshot))
    scales = {
        family: [
            _unit(snapshot, array, role, options, virial)
            for array, role in zip(arrays, _ROLES, strict=True)
        ]
        for family, arrays in families.items()
    }
    guessed = type(snapshot).__name__ == "GadgetSnap" or any(
        "No unit info" in str(r.message) for r in remarks
    )
    if guessed and set(_ROLES) - set(options.units):
        warn(
            "the snapshot states no units, so pynbody's defaults are assumed ({:.4g} kpc and "
            "{:.4g} Msun); if that is wrong, pass units".format(*scales["dm"])
        )

    box = snapshot.properties.get("boxsize")
    if options.box_size is not None:
        box = to_positive(options.box_size, LENGTH, "box_size")
    elif hasattr(box, "ratio"):  # in the positions' unit, which the options may have changed
        box = (
            _scale(snapshot, box, "kpc")
            / _scale(snapshot, families["dm"][0].units, "kpc")
            * scales["dm"][0]
        )
    else:
        box = None
    species = {
        f: Particles(
            np.asarray(positions), np.asarray(masses), scales[f][0], scales[f][1], box or None
        )
        for f, (positions, masses) in families.items()
    }
    dark = species.pop("dm")
    extent = options.center, options.virial_radius, options.virial_mass
    return HaloProfile._measure(dark, list(species.values()), *extent, name=name, **virial.keywords)
