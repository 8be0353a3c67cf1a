"""A measured profile's virial radius and mass."""

import numpy as np

from .._typing import Array
from ..virial import Virial, mean_density
from .smoothing import value_at_zero


def find_virial_mass(radius: Array, mass: Array, virial: Virial) -> float:
    """The mass inside the radius where the mean density first falls to the virial one."""
    contrast = np.log(mean_density(mass, radius) / virial.density)
    peak = int(contrast.argmax())
    # The stretch that falls steadily through the crossing, or to the profile's end.
    crossing = peak + int(np.append(contrast[peak:-1] <= 0, True).argmax())
    near = slice(max(crossing - 2, peak), crossing + 2)
    found = value_at_zero(-contrast[near], np.log(mass[near]), np.array(True))
    if not np.isfinite(found):
        raise ValueError(
            f"the mean density runs from {np.exp(contrast[peak]):.3g} to "
            f"{np.exp(contrast[-1]):.3g} times that of {virial.mass_definition!r}, so the "
            "virial radius is not inside the profile; check the units, or pass virial_radius "
            "(and virial_mass, if the profile ends short of it)"
        )
    return float(np.exp(found))


def mass_inside(radius: Array, mass: Array, virial_radius: float, virial: Virial) -> float:
    """The mass inside a given virial radius."""
    found = float(
        np.exp(value_at_zero(np.log(radius / virial_radius), np.log(mass), np.array(True)))
    )
    if np.isnan(found):
        raise ValueError(
            f"virial_radius = {virial_radius:g} kpc is outside the profile, which runs from "
            f"{radius[0]:g} to {radius[-1]:g} kpc; check the units, or pass virial_mass too"
        )
    nominal = float(virial.mass(virial_radius))
    return nominal if abs(found / nominal - 1) < 1e-9 else found
