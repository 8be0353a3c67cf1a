"""The base of the models with one component."""

from typing import Any

import numpy as np
from astropy.modeling import Fittable1DModel

from .interface import HaloModel
from .parameters import MassParameter, validated
from .state import Settings


class SingleModel(HaloModel, Fittable1DModel):
    """A halo with a virial mass and one concentration."""

    mass = MassParameter(description="The mass inside the virial radius.")

    def __init__(self, values: tuple[Any, ...], settings: Settings, **kwargs: Any) -> None:
        self._settings = settings
        values = tuple(map(validated, self.param_names, map(settings.virial.without_h, values)))
        np.broadcast(settings.virial.redshift, *values)
        super().__init__(*values, **kwargs)
        if len(self) > 1:
            settings.virial.for_one("a model set")

    def prepare_inputs(self, *inputs: Any, **kwargs: Any) -> Any:
        """Convert radii in units with ``littleh``, before astropy checks them."""
        return super().prepare_inputs(*map(self._radii_of_call, inputs), **kwargs)

    def prepare_outputs(self, broadcasted_shapes: Any, *outputs: Any, **kwargs: Any) -> Any:
        """Shape the result as radii and parameters broadcast.

        astropy leaves a leading axis when the parameters differ in shape.
        """
        if len(self) == 1:
            shapes = [getattr(self, name).shape for name in self.param_names]
            shapes.append(np.shape(self.redshift))
            broadcasted_shapes = ([np.broadcast_shapes(*broadcasted_shapes[0], *shapes)],)
        return super().prepare_outputs(broadcasted_shapes, *outputs, **kwargs)
