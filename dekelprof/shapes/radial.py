"""Evaluate a function of radius: in blocks, and with its limits at zero and infinity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from .._typing import Array, Real
from .base import PowerLaw, Shape
from .special import select

#: Radii a block, few enough for the temporaries to stay in the processor's cache.
_BLOCK = 12_000
_QUADRATURE_BLOCK = 96
#: From this many radii on, it pays to interpolate a quantity that needs quadrature.
_MANY = 5_000


def power_law_limit(law: PowerLaw, power: float, direction: int) -> Real:
    """The limit of mean density times y^power as t runs to ``direction`` * infinity."""
    growth = direction * (power - law.slope)
    level = np.exp(law.log_amplitude)
    return np.where(growth == 0, level, np.where(growth > 0, np.inf, 0.0))


@dataclass(frozen=True)
class Radial:
    """A quantity as a function of radius, for any shape.

    ``interior`` takes the shape, a 1-D array of finite ``t`` and any options;
    ``centre`` and ``infinity`` take the shape and the options.
    """

    interior: Callable[..., Real]
    centre: Callable[..., Real]
    infinity: Callable[..., Real]
    needs_quadrature: Callable[[Shape], bool] = lambda shape: False

    def __call__(
        self, shape: Shape, r: Real, *options: Real, radius: Real = 1.0, scale: Real = 1.0
    ) -> Real:
        """``scale`` times the quantity at ``r / radius``, broadcast over everything."""
        inputs = [radius, scale, *options, *shape.parameters.values()]
        full = np.broadcast(r, *inputs).shape
        r = np.broadcast_to(r, full).reshape(-1)
        inputs = [np.broadcast_to(v, full).ravel() if np.ndim(v) else v for v in inputs]
        shared = not any(np.ndim(value) for value in inputs[2:])

        result = np.empty(r.shape)
        with np.errstate(all="ignore"):
            interior, size = self.interior, _BLOCK
            if self.needs_quadrature(shape):
                table = None
                if shared and r.size >= _MANY:
                    table = self._tabulate(shape, np.log(r / inputs[0]), options)
                interior, size = (table, _BLOCK) if table else (interior, _QUADRATURE_BLOCK)
            for start in range(0, r.size, size):
                block = slice(start, start + size)
                radius, scale, *rest = select(block, *inputs)
                part = shape if shared else type(shape)(*rest[len(options) :])
                t = np.log(r[block] / radius)
                values = self._with_limits(interior, part, t, rest[: len(options)])
                np.multiply(values, scale, out=result[block])
        return result.reshape(full)[()]

    def _with_limits(
        self, interior: Callable[..., Real], shape: Shape, t: Array, options: list[Real]
    ) -> Real:
        finite = np.isfinite(t)
        if finite.all():
            return interior(shape, t, *options)
        values = interior(shape, np.where(finite, t, 0.0), *options)
        values = np.where(finite, values, np.nan)
        for end, limit in ((-np.inf, self.centre), (np.inf, self.infinity)):
            if (t == end).any():
                values = np.where(t == end, limit(shape, *options), values)
        return values

    def _tabulate(
        self, shape: Shape, t: Array, options: tuple[Real, ...]
    ) -> Callable[..., Real] | None:
        """A spline across ``t``, if one is cheaper and proves good to eleven digits."""
        t = t[np.isfinite(t)]
        start, stop = t.min(initial=0) - 0.2, t.max(initial=0) + 0.2
        count = 2 * int((stop - start) / 0.04) + 1
        if count > min(t.size / 2, _MANY - 1):
            return None
        nodes = np.linspace(start, stop, count)
        logs = np.log(self(shape, np.exp(nodes), *options))
        if not np.isfinite(logs).all():
            return None
        spline = PPoly.from_spline(make_interp_spline(nodes[::2], logs[::2], k=7))
        if np.abs(spline(nodes[1::2]) - logs[1::2]).max() > 1e-11:
            return None
        return lambda shape, t, *options: np.exp(spline(t))
