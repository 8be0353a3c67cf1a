"""The panels of each kind of observation.

A panel takes the figure, its cell, the likelihood, the best halo and nuisance values, and those
of the posterior's samples or None. It returns its main axes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from ..fitting.observed.curve import CurveLikelihood, signed_root
from ..fitting.observed.likelihood import Haloes, Values
from ..fitting.observed.posterior import quantiles
from .layout import with_residuals

Samples = tuple[Haloes, Values] | None
_COMPONENTS = {
    "halo": ("C0", "--"),
    "gas": ("C2", ":"),
    "disk": ("C1", "-."),
    "bulge": ("C4", "-."),
}


def _band(axes: Any, x: Array, predictions: Array) -> None:
    low, _, high = quantiles(predictions, 0.68)
    axes.fill_between(x, low, high, color="C3", alpha=0.25, linewidth=0, label="68% band")


def _curve(
    figure: Any, cell: Any, curve: CurveLikelihood, halo: Haloes, values: Values, samples: Samples
) -> Any:
    main, strip = with_residuals(figure, cell)
    fine = np.linspace(curve.radius[0], curve.radius[-1], 300)
    main.errorbar(
        curve.radius, curve.speed, curve.error, fmt="k.", linewidth=0.8, label="observed", zorder=3
    )
    squares = curve.squares(halo, values, fine)
    for name, square in {"total": sum(squares.values()), **squares}.items():
        color, style = _COMPONENTS.get(name, ("C3", "-"))
        main.plot(fine, signed_root(square).ravel(), color=color, linestyle=style, label=name)
    if samples:
        _band(main, fine, curve.velocity(*samples, fine))
    residual = curve.speed - curve.velocity(halo, values)[0]
    strip.errorbar(curve.radius, residual, curve.error, fmt="k.", linewidth=0.8)
    main.set(ylabel="speed [km/s]", xlim=(0, None))
    main.legend(fontsize="small", ncols=2)
    strip.set(xlabel="radius [kpc]", ylabel="residual")
    return main


PANELS: dict[str, list[Callable[..., Any]]] = {"curve": [_curve]}
