"""Projected quantities, as integrals along the line of sight.

With r = R cosh u the Abel integrals are smooth in u. Surface densities are in units
of Rv times the mean virial density.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Array, Real
from . import structure
from .base import Shape
from .gravity import central_edges, central_integral
from .radial import Radial, power_law_limit


def _line_of_sight(
    shape: Shape, t: Array, integrand: Callable[[Array], Array], decay: Real
) -> Real:
    """Integrate a function of ln(r/R) over u, where it falls as exp(-decay u)."""
    rises = [np.maximum(mark - t, 0) for mark in shape.landmarks]
    edges = [rise + np.log1p(np.sqrt(-np.expm1(-2 * rise))) for rise in rises]
    cut_off = np.isinf(shape.outer_density_slope).all()
    slope = shape.density_slope if cut_off else shape.mean_density_slope
    steepness = np.sqrt(np.abs(slope(t + rises[-1])))
    return shape.integrate_outward(
        lambda u: integrand(u + np.log1p(np.expm1(-2 * u) / 2)), edges, steepness, decay
    )


def _column(shape: Shape, t: Array) -> Array:
    """The integrand of the surface density: the density times the radius."""
    return shape.density_sign(t) * np.exp(shape.log_density(t) + t)


def _surface_density(shape: Shape, t: Array) -> Real:
    decay = shape.outer_density_slope - 1
    return 2 * _line_of_sight(shape, t, lambda rise: _column(shape, t + rise), decay)


def _central_surface_density(shape: Shape) -> Real:
    deep, *edges = np.broadcast_arrays(*central_edges(shape), *shape.landmarks)
    outside = shape.integrate_outward(
        lambda step: _column(shape, deep + step),
        [edge - deep for edge in edges],
        1.0,
        shape.outer_density_slope - 1,
    )
    inside = (1 - shape.inner.slope / 3) * central_integral(shape, 1, deep)
    return 2 * (inside + outside)


def _projected_mass(shape: Shape, t: Array) -> Real:
    def integrand(rise: Array) -> Array:
        return np.exp(shape.log_mean_density(t + rise) + 3 * t + rise)

    return _line_of_sight(shape, t, integrand, shape.outer.slope - 1)


def _excess_surface_density(shape: Shape, t: Array) -> Real:
    # Written with the slope, since the difference that defines it cancels in a core.
    def integrand(rise: Array) -> Array:
        weight = np.exp(shape.log_mean_density(t + rise) + t - rise)
        return weight * shape.mean_density_slope(t + rise)

    return 2 / 3 * _line_of_sight(shape, t, integrand, shape.outer.slope + 1)


surface_density = Radial(
    _surface_density, _central_surface_density, lambda shape: 0.0, lambda shape: True
)
projected_mass = Radial(
    _projected_mass, lambda shape: 0.0, structure.enclosed_mass.infinity, lambda shape: True
)
excess_surface_density = Radial(
    _excess_surface_density,
    lambda shape: 2 / 3 * power_law_limit(shape.inner, 1, -1),
    lambda shape: 0.0,
    lambda shape: True,
)
