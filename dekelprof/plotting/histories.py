"""The figure of a halo's history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from ..data import HaloProfile
from ..exceptions import require
from ..shapes import INNER_RADIUS

#: In inches.
HISTORY_SIZE = (10.0, 4.2)


def plot_history(profiles: Sequence[HaloProfile], table: Table, figure: Any) -> None:
    """Draw the density after each step, and ``s1`` against the step."""
    left, right = figure.subplots(1, 2)
    scale = require("matplotlib.cm", "plot").ScalarMappable(cmap="viridis")
    scale.set_clim(0, len(profiles) - 1)
    holds_gas = np.asarray(table["baryon_mass"] > table["baryon_mass"].min())
    for step, profile in enumerate(profiles):
        y = (profile.radius / profile.virial_radius).value
        shown = (y > 0.003) & (y <= 1)
        style = {"linestyle": ":", "linewidth": 0.8} if holds_gas[step] else {"linewidth": 1.3}
        left.loglog(y[shown], profile.density.value[shown], color=scale.to_rgba(step), **style)
    left.axvline(INNER_RADIUS, color="0.7", linewidth=0.8, zorder=0)
    left.set(xlabel=r"$r\,/\,R_v$", ylabel=r"density [$M_\odot$ kpc$^{-3}$]")
    left.set_title("dotted while the gas is in", fontsize="small")
    whole = require("matplotlib.ticker", "plot").MaxNLocator
    figure.colorbar(scale, ax=left, label="step", ticks=whole(integer=True))

    steps, slopes = np.asarray(table["step"]), np.asarray(table["measured_s1"])
    right.plot(steps, slopes, color="0.8", linewidth=0.8)
    right.plot(steps[~holds_gas], slopes[~holds_gas], "ko", markersize=4, label="gas out")
    right.plot(
        steps[holds_gas], slopes[holds_gas], "ko", markersize=4, markerfacecolor="w", label="gas in"
    )
    right.plot(steps[~holds_gas], table["s1"][~holds_gas], "C3-", label="b2 fit, gas out")
    right.set(xlabel="step", ylabel=r"$\bar s_1$, the slope at 0.015 $R_v$")
    right.xaxis.set_major_locator(whole(integer=True))
    right.legend(fontsize="small")
