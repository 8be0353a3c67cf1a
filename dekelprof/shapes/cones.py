"""J- and D-factors: a power of the density, integrated over a cone from a distant observer."""

import numpy as np

from .._typing import Array, Real
from .base import Shape
from .gravity import central_edges
from .quadrature import integrate
from .radial import Radial


def _cone(shape: Shape, t: Array, power: Real, angle: Real, distance: Real) -> Real:
    """In virial units, for a halo that ends at ``t``.

    A shell of radius r adds 4 pi r / d times artanh(r / d); less, if the cone's side passes inside
    it at b, the same of the ray along that side.
    """
    sine, cosine = np.sin(angle), np.cos(angle)
    side = np.log(distance * sine) + 0 * t
    inner = np.minimum(side, t)
    deep = np.minimum(central_edges(shape)[0], inner - 20)

    def across(weight: Real, start: Array, stop: Array) -> Real:
        marks = [*central_edges(shape), *shape.landmarks]
        edges = [start, *(np.clip(mark, start, stop) for mark in marks), stop]
        return integrate(lambda s: np.exp(power * shape.log_density(s) + 2 * s) * weight(s), edges)

    def whole(s: Array) -> Real:
        return np.arctanh(np.exp(s) / distance)

    def cut(s: Array) -> Real:
        # The difference of two artanh, written so that it does not cancel.
        x = np.exp(s) / distance
        y = x * np.sqrt(np.maximum(-np.expm1(2 * (side - s)), 0)) / cosine
        return np.nan_to_num(
            np.arctanh((sine / cosine) ** 2 * (1 - x * x) / ((x + y) * (1 - x * y)))
        )

    rate = 3 - power * shape.inner.slope
    centre = np.exp(power * shape.log_density(deep) + 3 * deep) / (rate * distance)
    total = np.where(rate > 0, centre, np.inf) + across(whole, deep, inner) + across(cut, inner, t)
    return 4 * np.pi / distance * total


#: A function of the truncation radius, which is neither zero nor infinite.
cone = Radial(_cone, lambda *_: np.nan, lambda *_: np.nan, needs_quadrature=lambda shape: True)
