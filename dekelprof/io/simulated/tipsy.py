"""Tipsy snapshots, and any other binary ones that pynbody opens."""

import gc
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import require
from ...units import LENGTH, MASS
from .gadget import Part, Piece

#: pynbody's families, as Gadget's types.
_TYPES = {"gas": 0, "dm": 1, "star": 4}


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence pynbody's many remarks, none of which concerns a profile."""
    logger = logging.getLogger("pynbody")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def _attributes(snapshot: Any, dark: Any) -> dict[str, Any]:
    """What pynbody knows of the run, in Gadget's words; but none of pynbody's defaults."""
    properties, parameters = snapshot.properties, vars(snapshot).get("_paramfile")
    attributes: dict[str, Any] = {"ComovingIntegrationOn": 0}
    if parameters is not None and "dKpcUnit" not in parameters:
        found = parameters.get("filename")
        remedy = (
            f"{Path(found).name} is there, but has no dKpcUnit and dMsolUnit"
            if found
            else "put its .param file beside it"
        )
        return attributes | {"no units": remedy}
    if "boxsize" in properties and (parameters is None or int(float(parameters.get("bComove", 1)))):
        keys = {"a": "Time", "h": "HubbleParam", "omegaM0": "Omega0", "omegaL0": "OmegaLambda"}
        attributes = {name: float(properties[key]) for key, name in keys.items()} | {
            "ComovingIntegrationOn": 1
        }
    context = {"a": 1.0, "h": float(properties.get("h", 1)) or 1.0}
    try:
        length, mass = (
            dark["pos"].units.ratio("kpc", **context),
            dark["mass"].units.ratio("Msol", **context),
        )
    except Exception:  # its errors of units have no common class
        return attributes | {"no units": "pynbody finds none"}
    if hasattr(box := properties.get("boxsize"), "ratio"):
        attributes["BoxSize"] = box.ratio("kpc", **context) / length
    return attributes | {
        "UnitLength_In_CGS": length * LENGTH.to("cm"),
        "UnitMass_In_CGS": mass * MASS.to("g"),
    }


def _load(path: Path) -> Piece:
    pynbody = require("pynbody", "sim")
    try:
        snapshot = pynbody.load(str(path))
        families = {f.name: snapshot[f] for f in snapshot.families()}
        parts = [
            Part(_TYPES.get(name, 5), np.array(family["pos"]), np.array(family["mass"]))
            for name, family in families.items()
        ]
    except Exception as error:  # its loaders raise whatever a damaged file leads them to
        raise ValueError(
            f"the file is neither a table nor a snapshot that can be opened: {error}"
        ) from None
    return Piece(_attributes(snapshot, families.get("dm", snapshot)), parts)


def pynbody_piece(path: Path) -> Piece:
    """The contents of a snapshot, loaded whole."""
    with _quietly():
        piece = _load(path)
    gc.collect()  # a snapshot has no close(), and its cycles keep the file and the particles
    return piece
