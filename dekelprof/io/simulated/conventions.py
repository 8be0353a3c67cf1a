"""What the header of a simulation's file means, in each code's dialect."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ...units import LENGTH, MASS
from .options import PARTIAL

_CGS = {"position": LENGTH.to(u.cm), "mass": MASS.to(u.g)}
#: The attributes of an array that give its factor to cgs and its powers of a and h: in Arepo and
#: Gadget-4, in EAGLE, and in SWIFT.
_OF_ARRAYS = (
    ("to_cgs", "a_scaling", "h_scaling"),
    ("CGSConversionFactor", "aexp-scale-exponent", "h-scale-exponent"),
    (
        "Conversion factor to CGS (not including cosmological corrections)",
        "a-scale exponent",
        "h-scale exponent",
    ),
)
#: The attributes of a run that give its units, and the power of h in them. GIZMO's include the h.
_OF_RUNS = (
    ({"position": "Unit length in cgs (U_L)", "mass": "Unit mass in cgs (U_M)"}, 0),
    ({"position": "UnitLength_In_CGS", "mass": "UnitMass_In_CGS"}, 0),
    ({"position": "UnitLength_in_cm", "mass": "UnitMass_in_g"}, -1),
)
_PARAMETER_FILES = ("*-usedvalues", "gizmo_parameters.txt")
_FROM_PARAMETERS = re.compile(
    r"^\s*(Unit\w+|ComovingIntegrationOn|Softening\w+)\s+([-+.\deE]+)\s*(?:%.*)?$", re.MULTILINE
)
#: A box with no stated unit is taken to be in kpc/h from this size on, and in Mpc/h below it.
_BOX_IN_KPC = 4000


def parameters_beside(path: Path) -> tuple[Path | None, dict[str, float]]:
    """The parameter file that a run left beside its snapshots or above their folder."""
    for folder in list(path.resolve().parents)[
        : 1 + path.resolve().parent.name.startswith("snapdir")
    ]:
        found = [file for pattern in _PARAMETER_FILES for file in folder.glob(pattern)]
        values = [_FROM_PARAMETERS.findall(file.read_text("latin-1")) for file in found]
        if found and all(dict(some).items() >= dict(values[0]).items() for some in values):
            return found[0], {key: float(value) for key, value in values[0]}
    return None, {}


@dataclass(frozen=True)
class Run:
    """The attributes of a snapshot or of a halo catalogue."""

    attributes: Mapping[str, Any]

    def get(self, *names: str) -> Any:
        """The first of some attributes that is a number, or None."""
        values = (self.attributes.get(name) for name in names)
        return next((v for v in values if v is not None and not isinstance(v, str)), None)

    @property
    def h(self) -> float:
        """The h in the units."""
        return float(self.get("HubbleParam", "h") or 1)

    @cached_property
    def is_cosmological(self) -> bool:
        """Whether the run's lengths are comoving. Isolated runs often state a cosmology too."""
        if (stated := self.get("ComovingIntegrationOn", "Cosmological run")) is not None:
            return bool(stated)
        time, redshift = self.get("Scale-factor", "ExpansionFactor", "Time"), self.get("Redshift")
        if time is not None and redshift is not None and abs(time * (1 + redshift) - 1) > 1e-3:
            return False
        matter = self.get("Omega0", "Omega_Matter", "Omega_m")
        if (redshift or 0) > 1e-3:
            return True
        # At a time of 1 and a redshift of 0, only the other parameters tell.
        return bool(matter != 0 and time != 0 and (self.h != 1 or (matter and np.any(self.box))))

    @property
    def box(self) -> Any:
        """The side or the sides of the box, in the unit of positions; 0 if there is none."""
        sides = self.get("BoxSize")
        return 0.0 if sides is None else float(np.max(sides)) if np.ptp(sides) == 0 else sides

    @property
    def scale_factor(self) -> float:
        """1 in an isolated run."""
        if not self.is_cosmological:
            return 1.0
        if (redshift := self.get("Redshift")) is not None and self.get("Scale-factor") is None:
            return float(1 / (1 + redshift))
        return float(self.get("Scale-factor", "ExpansionFactor", "Time") or 1)

    @property
    def background(self) -> dict[str, Any]:
        """The redshift and the cosmological parameters, for `HaloOptions.virial`."""
        if not self.is_cosmological:
            return {}
        hubble = self.get("HubbleParam", "h")
        speed, length = self.get("UnitVelocity_in_cm_per_s"), self.get("UnitLength_in_cm")
        if (
            hubble and self.get("Hubble") and speed and length
        ):  # Gadget-4 can run with units of no h
            rate = self.get("Hubble") * speed / length * u.Mpc.to(u.km) / 100
            hubble *= 1 if abs(rate - 1) < 1e-4 else rate
        stated = {
            "H0": hubble and 100 * hubble,
            "Om0": self.get("Omega0", "Omega_Matter", "Omega_m"),
            "Ode0": self.get("OmegaLambda", "Omega_Lambda", "Omega_lambda"),
        }
        if not stated["Om0"]:
            stated["Om0"] = stated["Ode0"] = None
        known = {key: float(value) for key, value in stated.items() if value is not None}
        return {"redshift": max(1 / self.scale_factor - 1, 0), PARTIAL: known}

    def unit(self, role: str, described: Mapping[str, Any] | None = None) -> float | None:
        """The physical kpc or Msun in a unit of position or mass, if the file says."""
        for factor, of_a, of_h in _OF_ARRAYS:
            if described and described.get(factor) and of_a in described:
                scale = self.scale_factor ** described[of_a] * self.h ** described.get(of_h, 0)
                return float(described[factor] * scale / _CGS[role])
        for names, power in _OF_RUNS:
            if size := self.get(names[role]):
                return self._physical(role, size / _CGS[role] * self.h**power)
        return None

    def _physical(self, role: str, size: float) -> float:
        return float(size * (self.scale_factor if role == "position" else 1))

    def usual_unit(self, role: str) -> tuple[float, str]:
        """The unit that Gadget's users mostly choose, and its name."""
        box = np.max(self.box)
        size, name = (
            (1e3, "Mpc/h") if self.is_cosmological and 0 < box < _BOX_IN_KPC else (1, "kpc/h")
        )
        size, name = (
            (size, "c" * self.is_cosmological + name)
            if role == "position"
            else (1e10, "1e10 Msun/h")
        )
        return self._physical(role, size / self.h), name

    def softening(self, length_unit: float) -> float:
        """The Plummer-equivalent softening of type 1 in physical kpc, or NaN."""
        kind = self.get("SofteningClassOfPartType1", "SofteningTypeOfPartType1")
        comoving, most = (
            self.get(*(name.format(kind) for name in names))
            for names in (
                ("SofteningComovingClass{}", "SofteningComovingType{}", "SofteningHalo"),
                ("SofteningMaxPhysClass{}", "SofteningMaxPhysType{}", "SofteningHaloMaxPhys"),
            )
        )
        if comoving is None:  # SWIFT keeps its parameters as text
            keys = ("Gravity:comoving_DM_softening", "Gravity:max_physical_DM_softening")
            comoving, most = (float(self.attributes.get(key, "nan")) for key in keys)
        return float(
            length_unit
            * np.minimum(comoving, np.fmin((most or np.inf) / self.scale_factor, np.inf))
        )
