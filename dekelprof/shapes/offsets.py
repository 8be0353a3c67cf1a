"""Projections around a point that is not the halo's centre; the offset is in virial radii."""

from collections.abc import Callable

import numpy as np

from .._typing import Array, Real
from . import projection, structure
from .base import Shape
from .quadrature import integrate
from .radial import Radial


def ring(radius: Real, offset: Real, angle: Real) -> tuple[Real, Real]:
    """For a point on a ring: its distance from the halo's centre, and its weight in the mean
    inside.

    By Gauss's theorem, the mean surface density inside the ring is the mean around it of that
    inside this distance, times the weight.
    """
    bend = 2 * np.sin(angle / 2) ** 2
    distance = np.sqrt((radius - offset) ** 2 + 2 * radius * offset * bend)
    return distance, (radius - offset + offset * bend) / radius


def mean_surface_density(shape: Shape, y: Real) -> Real:
    """That inside a projected radius, about the centre."""
    return projection.projected_mass(shape, y) / (0.75 * y**2)


def _around(shape: Shape, t: Array, offset: Real, inside: bool) -> Real:
    def integrand(angle: Array) -> Array:
        distance, weight = ring(np.exp(t), offset, angle)
        if inside:
            return np.asarray(weight * mean_surface_density(shape, distance))
        return np.asarray(projection.surface_density(shape, distance))

    total = integrate(integrand, [0 * t, 0 * t + np.pi]) / np.pi
    if inside or not (through := np.exp(t) == offset).any():
        return total
    # A ring through a steep cusp: the rule stops 1e-15 short of it, or the mean diverges.
    return np.where(through & (shape.inner.slope >= 2), np.inf, total)


def _radial(
    interior: Callable[..., Real], centre: Callable[..., Real], far: Callable[..., Real]
) -> Radial:
    return Radial(interior, centre, far, needs_quadrature=lambda shape: True)


surface_density = _radial(
    lambda shape, t, offset: _around(shape, t, offset, False),
    projection.surface_density,
    lambda *_: 0.0,
)
projected_mass = _radial(
    lambda shape, t, offset: 0.75 * np.exp(2 * t) * _around(shape, t, offset, True),
    lambda *_: 0.0,
    lambda shape, offset: structure.enclosed_mass.infinity(shape),
)
excess_surface_density = _radial(
    lambda shape, t, offset: _around(shape, t, offset, True) - _around(shape, t, offset, False),
    lambda shape, offset: np.where(offset > 0, 0, projection.excess_surface_density.centre(shape)),
    lambda *_: 0.0,
)
