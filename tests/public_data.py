"""The public data sets, for the tests and the benchmarks; docs/accuracy.rst describes them."""

from functools import cache
from typing import NamedTuple

import astropy.units as u
import numpy as np
from helpers import ignoring_warnings

import dekelprof as dp

NIHAO_COLUMNS = {"radius": 1, "density": 3}
NIHAO_UNITS = {"radius": "kpc", "density": "Msun/kpc3"}
#: The profiles are cut off at the virial radius, with incomplete last shells.
NIHAO_RANGE = (0.01, 0.9)
#: Contaminated, or with a wrong radius.
_BROKEN = {("dmo", "g7.12e10"), ("hydro", "g7.12e10"), ("dmo", "g2.37e10")}


@cache
def nihao(data, run):
    """The usable haloes of the "dmo" or the "hydro" runs, by name."""
    folder, profiles = data / "nihao" / f"{run}_profiles", {}
    for line in (folder / "MvirRvir.dat").read_text().splitlines():
        name, radius, *_ = line.split()
        path = folder / f"{name}_profile.dat"
        if path.exists() and radius != "nan" and (run, name) not in _BROKEN:
            with ignoring_warnings():
                profiles[name] = dp.read_profile(
                    path,
                    columns=NIHAO_COLUMNS,
                    units=NIHAO_UNITS,
                    virial_radius=float(radius) * u.kpc,
                )
    return profiles


@cache
def sparc(data):
    """The rotation curves, by name."""
    table = data / "sparc" / "SPARC_Lelli2016c.mrt"
    paths = sorted((data / "sparc" / "Rotmod_LTG").glob("*_rotmod.dat"))
    curves = [dp.read_rotation_curve(path, properties=table) for path in paths]
    return {curve.name: curve for curve in curves}


class Published(NamedTuple):
    """A fit of Li et al. (2020), with the distance in Mpc and the inclination in degrees."""

    disk: float
    bulge: float
    distance: float
    inclination: float
    v200: float
    c200: float
    reduced_chi2: float


def li2020(data, model):
    """Their fits of a model, such as "NFW_Flat", by name."""
    lines = (data / "sparc_li2020" / f"parameter_{model}.mrt").read_text().splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return {row[0]: Published(*np.array([*row[1:12:2], row[-1]], float)) for row in rows}
