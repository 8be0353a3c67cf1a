"""A grid of profiles that spans a model's whole space."""

from itertools import product

import numpy as np

from .._typing import Array, Real
from ..models.state import shape_family
from ..shapes import DekelShape
from .space import PAIR, Space

#: Values to try of the parameters in which the log density is far from linear.
_TRIALS = {
    "beta": (0.15, 0.3, 0.6, 1, 2, 4, 8, 16),
    "nu": (0.015, 0.04, 0.08, 0.14, 0.22, 0.35, 0.55, 0.9, 1.5, 3),
    "inner_fraction": (0.02, 0.1, 0.33, 0.7, 0.95),
    "gamma": (2, 2.7, 3.3, 4.5, 8),
    "gamma_bar": (2.2, 2.9),
    "log_ratio": (0.7, 1.4, 2.1, 3, 4.2, 6, 9, 14),
}


def nodes(space: Space, step: float, slopes: tuple[float, ...], linear: bool = False) -> Array:
    """Points on three axes: kinds of shape, concentration, and alpha.

    Concentrations are ``step`` apart in the logarithm. At each, alpha is set so that
    the mean density falls between 0.01 and 1 Rv about as steeply as each of ``slopes``.
    If the fit is ``linear`` in gamma_bar, one value of that is enough.
    """
    trials = {name: _TRIALS[name] for name in space.names if name in _TRIALS}
    if linear and "gamma_bar" in trials:
        trials["gamma_bar"] = (3,)
    concentrations = [name for name in space.names if name.startswith("concentration")]
    if len(concentrations) == 2:
        ratios = _TRIALS["log_ratio"]
        trials["log_ratio"] = ratios if space.pair else (*ratios, *np.negative(ratios))

    kinds = np.array(list(product(*trials.values())), float)
    values: dict[str, Real] = (
        {"mass": 1.0} | shape_family(space.model_class)[1] | dict(space.constants)
    )
    values |= {name: kinds[:, i, None, None] for i, name in enumerate(trials)}
    if concentrations:
        low, high = space.box[:, space.names.index(concentrations[0])]
        count = max(int(np.ceil((high - low) / step)) + 1, 5)
        values[concentrations[0]] = np.exp(np.linspace(low, high, count))[:, None]
    if "log_ratio" in values:
        values[PAIR[1]] = values[PAIR[0]] / np.exp(values["log_ratio"])
    if "alpha" in space.names:
        concentration = values.get("concentration", values.get(PAIR[0]))
        start = np.log(0.01)
        bent = DekelShape(concentration, 0.0, values["beta"], 1.0).log_mean_density(start) / -start
        outer = values.get("gamma_bar", 3.0)
        values["alpha"] = outer - (outer - np.array(slopes)) / np.maximum(1 - bent, 1e-12)
    return np.array(space.point(values), ndmin=4)
