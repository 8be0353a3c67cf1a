"""A model as a potential of galpy or gala.

Both packages integrate in C only the potentials that they define, so the halo is
handed over as their spherical spline, on a grid fine enough not to matter.
"""

from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import require
from ..units import LENGTH, VELOCITY, to_positive
from .state import ModelState, require_one_halo, truncation_of

#: The splines' span in virial radii, and their knots a decade.
_INNERMOST, _OUTERMOST, _KNOTS_PER_DEX = 1e-7, 1e4, 300


def _knots(model: ModelState, truncation_radius: u.Quantity | None) -> u.Quantity:
    """Radii up to the truncation, beyond which both packages are Keplerian."""
    last = min(truncation_of(model, truncation_radius), _OUTERMOST)
    first = _INNERMOST * min(last, 1)
    count = round(_KNOTS_PER_DEX * np.log10(last / first))
    knots = np.geomspace(first, last, count)
    # gala's spline has no curvature at its end; crowding the knots there confines the harm.
    crowded = last - (last - knots[-2]) * 0.5 ** np.arange(1, 9)
    return np.concatenate([knots[:-1], crowded, [last]]) * model.virial_radius


def to_galpy(
    model: ModelState,
    truncation_radius: u.Quantity | None,
    ro: u.Quantity | float | None,
    vo: u.Quantity | float | None,
) -> Any:
    """See `HaloModel.to_galpy`."""
    require_one_halo(model, "to_galpy")
    potential = require("galpy.potential", "dynamics")
    configured = potential.Potential()
    length = configured._ro if ro is None else to_positive(u.Quantity(ro, LENGTH), LENGTH, "ro")
    speed = configured._vo if vo is None else to_positive(u.Quantity(vo, VELOCITY), VELOCITY, "vo")

    radii = _knots(model, truncation_radius)
    grid = radii.to_value(LENGTH) / length
    force = model.acceleration(radii).value * length / speed**2
    # galpy integrates the force outwards, so anchoring it at the first knot would
    # leave a deep cusp's error in the potential everywhere.
    anchor = np.searchsorted(radii, min(radii[-1], model.virial_radius)) - 1
    wanted = model.potential(radii[anchor], truncation_radius).value / speed**2

    def build(offset: float) -> Any:
        return potential.interpSphericalPotential(
            lambda r: np.interp(r, grid, force), grid, Phi0=offset, ro=length, vo=speed
        )

    return build(wanted - build(0.0)(grid[anchor], 0.0, use_physical=False))


def to_gala(model: ModelState, truncation_radius: u.Quantity | None, units: Any) -> Any:
    """See `HaloModel.to_gala`."""
    require_one_halo(model, "to_gala")
    require("gala.potential", "dynamics")
    from .gala_spline import HaloSpline

    radii = _knots(model, truncation_radius)
    return HaloSpline(
        r_knots=radii,
        spline_values=model.potential(radii, truncation_radius),
        spline_value_type="potential",
        interpolation_method="cspline",
        units=require("gala.units", "dynamics").galactic if units is None else units,
    )
