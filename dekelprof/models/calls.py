"""How a model's methods take radii, and hand them to a shape."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from .._typing import Real
from ..shapes.radial import FEW
from ..units import size_in_kpc, to_radius
from .fittable import Fittable
from .quantities import QUANTITIES


class RadialCalls(Fittable):
    """What the methods of `HaloModel` are built on."""

    @property
    def _radius(self) -> Real:
        return self._settings.virial.radius(self._values()["mass"])

    def _at(self, name: str, r: u.Quantity, *options: Real) -> Any:
        if (
            type(r) is u.Quantity
            and r.ndim < 2
            and 0 < r.size <= FEW
            and (halo := self._one_halo())
        ):
            # A sampler makes this call a million times.
            unit = size_in_kpc(r.unit)
            if unit and halo.is_positive and not (options and any(map(np.ndim, options))):
                arguments = halo.shape, halo.mass, halo.radius, r.view(np.ndarray), unit, options
                if (found := QUANTITIES[name].of_one(*arguments)) is not None:
                    return found

        def compute(radius: Real) -> Any:
            return self._compute(name, radius, self._values(), *options)

        return self._by_model(compute, self._radii(r))

    def _by_model(self, function: Callable[[Real], Any], x: Real) -> Any:
        """In a model set, each halo goes with its own row of ``x``, as in ``model(x)``."""
        if np.ndim(x) < 2 or len(self) == 1 or x.shape[self.model_set_axis] != len(self):
            return function(x)
        if self.mass.value.ndim > 1:
            raise ValueError("a model set with array parameters has no methods; leave out n_models")
        axis = self.model_set_axis
        return np.moveaxis(function(np.moveaxis(x, axis, -1)), -1, axis)

    def _radii(self, r: u.Quantity) -> Real:
        return to_radius(self._settings.virial.without_h(r))
