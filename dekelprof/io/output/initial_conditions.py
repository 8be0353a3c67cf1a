"""Initial conditions in the HDF5 layout of Gadget-4 and Arepo."""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ...dynamics.sampling import Sampler
from ...exceptions import require
from ...progress import progress_bar
from ...units import LENGTH, MASS, VELOCITY
from ..files import kind_of, replacing

_MASS_UNIT = 1e10
_UNITS = {
    "UnitLength_in_cm": LENGTH.to(u.cm),
    "UnitMass_in_g": _MASS_UNIT * MASS.to(u.g),
    "UnitVelocity_in_cm_per_s": VELOCITY.to(u.cm / u.s),
}
_FLAGS = ("Sfr", "Cooling", "StellarAge", "Metals", "Feedback", "IC_Info")


def _write_header(file: Any, sampler: Sampler, box: float) -> None:
    """An isolated system in physical units: h = 1, and no expansion."""
    dark = np.arange(6) == 1
    background = {"BoxSize": box, "HubbleParam": 1.0} | dict.fromkeys(
        ("Omega0", "OmegaLambda", "OmegaBaryon"), 0.0
    )
    file.create_group("Header").attrs.update(
        {
            "NumPart_ThisFile": (dark * sampler.n).astype(np.uint32),
            "NumPart_Total": (dark * sampler.n).astype(np.uint32),
            "NumPart_Total_HighWord": np.zeros(6, np.uint32),
            "MassTable": dark * sampler.particle_mass / _MASS_UNIT,
            "Time": 0.0,
            "Time_GYR": 0.0,  # or pynbody works out the age of an empty universe
            "Redshift": 0.0,
            "NumFilesPerSnapshot": np.int32(1),
            "Flag_DoublePrecision": np.int32(1),
            "Composition_vector_length": np.int32(0),
        }
        | {f"Flag_{flag}": np.int32(0) for flag in _FLAGS}
        | background
        | _UNITS
    )
    file.create_group("Parameters").attrs.update(
        {"ComovingIntegrationOn": np.int32(0)} | background | _UNITS
    )
    file.create_group("dekelprof").attrs.update(sampler.meta)


def _create_vectors(group: Any, name: str, count: int, to_cgs: float, length: int) -> Any:
    """A dataset of lengths or of velocities, with its unit in both usual dialects."""
    dataset = group.create_dataset(name, (count, 3), float)
    dataset.attrs.update(
        {"a_scaling": 0.0, "h_scaling": 0.0, "mass_scaling": 0.0, "to_cgs": to_cgs}
        | {"length_scaling": float(length), "velocity_scaling": 1.0 - length}
        | {"aexp-scale-exponent": 0.0, "h-scale-exponent": 0.0, "CGSConversionFactor": to_cgs}
        | {"VarDescription": np.bytes_("Physical, in U_L" if length else "Physical, in U_V")}
    )
    return dataset


def write_gadget(sampler: Sampler, path: Path, box: float = 0.0, progress: bool = False) -> None:
    """Write particles a block at a time: around the origin, or the middle of a box in kpc."""
    h5py = require("h5py", "sim")
    n = sampler.n
    if n >= 2**32:
        raise ValueError(
            f"n = {n} is more than the 2^32 - 1 particles that one file's header can count"
        )
    with (
        replacing(path) as draft,
        h5py.File(draft, "w") as file,
        progress_bar("Sampling", progress) as report,
    ):
        _write_header(file, sampler, box)
        group = file.create_group("PartType1")
        positions = _create_vectors(group, "Coordinates", n, _UNITS["UnitLength_in_cm"], 1)
        velocities = _create_vectors(group, "Velocities", n, _UNITS["UnitVelocity_in_cm_per_s"], 0)
        numbers = group.create_dataset("ParticleIDs", (n,), np.uint32)
        momentum, written = np.zeros(3), []
        for rows, position, velocity in sampler.blocks():
            if box and (reach := np.abs(position).max()) > box / 2:
                raise ValueError(
                    f"box_size = {box:g} kpc is too small: a particle lies {reach:.4g} kpc from "
                    "its middle"
                )
            positions[rows], velocities[rows] = position + box / 2, velocity
            numbers[rows] = np.arange(rows.start, rows.stop) + 1
            momentum += velocity.sum(axis=0)
            written.append(rows)
            report(rows.stop / n)
        for rows in written:
            velocities[rows] -= momentum / n


def recorded_settings(path: Path) -> dict[str, Any]:
    """The halo's redshift, cosmology and mass definition, if `write_gadget` made the file."""
    if kind_of(path) != "hdf5":
        return {}
    with require("h5py", "sim").File(path, "r") as file:
        return dict(file["dekelprof"].attrs) if "dekelprof" in file else {}
