"""The figure of a catalogue of fits."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._typing import Array
from ..exceptions import listing
from ..flags import from_column, to_bits
from ..units import MASS, to_value
from .layout import new_figure, plain_log_axis

__doctest_requires__ = {"*": ["matplotlib"]}

#: In inches.
CATALOG_SIZE = (10.0, 4.2)
COLUMNS = ("mass", "c_max", "s1", "status", "flags")
#: The flags that leave c_max alone.
_OF_S1 = to_bits(dict.fromkeys(("few_particles", "starts_outside", "unconverged"), True))
#: The fewest haloes in a running median, and the most points that are drawn.
_FEWEST, _MOST = 7, 20_000


def _running_median(mass: Array, values: Array) -> tuple[Array, Array]:
    """In windows of 0.5 dex."""
    order = np.argsort(mass)
    logs, values = np.log10(mass[order]), values[order]
    middles = np.arange(logs[0], logs[-1] + 0.1, 0.1)
    windows = map(slice, *np.searchsorted(logs, [middles - 0.25, middles + 0.25]))
    points = [
        (np.median(logs[w]), np.median(values[w])) for w in windows if w.stop - w.start >= _FEWEST
    ]
    x, y = np.reshape(points, (-1, 2)).T
    return 10**x, y


def _panel(axes: Any, mass: Array, values: Array, flagged: Array) -> None:
    known = (mass > 0) & np.isfinite(values)
    for chosen, label, color, face in (
        (known & flagged, "flagged", "0.55", "none"),
        (known & ~flagged, "clean", "C0", "C0"),
    ):
        if not chosen.any():
            continue
        x, y = mass[chosen], values[chosen]
        some = slice(None, None, -(-len(x) // _MOST))
        style = {"markersize": 4 if known.sum() < 2000 else 1.5, "markerfacecolor": face}
        axes.plot(x[some], y[some], "o", color=color, label=f"{len(x)} {label}", **style)
        if len((median := _running_median(x, y))[0]):
            line = "k-" if label == "clean" else "k--"
            axes.plot(*median, line, zorder=3, label=f"median of the {label}")
    axes.set(xscale="log", xlabel=r"$M_v$ [$M_\odot$]")
    if known.any():
        axes.legend(fontsize="small")


def plot_catalog(table: Table, figure: Any = None) -> Any:
    """Draw ``c_max`` and ``s1`` against the mass, with running medians in 0.5 dex.

    Haloes with a flag that bears on a panel, or whose status is not ``"ok"``, are set apart in it.

    Parameters
    ----------
    table : `~astropy.table.Table`
        Results of `fit_catalog`, or of ``dekelprof catalog``.
    figure : matplotlib figure or subfigure, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> haloes = dp.NFW([[1e11], [1e12], [1e13]] * u.Msun, [[11], [9], [7]])
    >>> r = np.geomspace(0.01, 1, 71) * haloes.virial_radius
    >>> table = dp.fit_catalog(r, haloes.enclosed_mass(r), haloes.virial_radius[:, 0])
    >>> dp.plot_catalog(table).savefig("catalog.png")
    """
    if missing := [name for name in COLUMNS[:-1] if name not in table.colnames]:
        raise ValueError(f"the table is not one of fitted haloes: it has no {listing(missing)}")
    mass, bits = to_value(table["mass"], MASS, "mass"), np.zeros(len(table), int)
    if "flags" in table.colnames:
        bits = from_column(np.ma.filled(np.ma.asarray(table["flags"], str), ""))
    doubtful = np.asarray(table["status"], str) != "ok"
    c_max, s1 = (to_value(table[name], u.one, name) for name in ("c_max", "s1"))

    figure = figure or new_figure(CATALOG_SIZE)
    left, right = figure.subplots(1, 2)
    _panel(left, mass, np.where(c_max > 0, c_max, np.nan), doubtful | (bits & ~_OF_S1 > 0))
    _panel(right, mass, s1, doubtful | (bits > 0))
    for axes, values, limits in ((left, c_max, (0.3, 100)), (right, s1, (-1, 3))):
        if ((values < limits[0]) | (values > limits[1])).any():  # a wild fit must not set the scale
            low, high = np.clip([np.nanmin(values), np.nanmax(values)], *limits)
            axes.set_ylim(low - 0.1 * abs(low), high + 0.1 * abs(high))
    left.set(yscale="log", ylabel=r"$c_\mathrm{max} = R_v\,/\,r_\mathrm{max}$")
    plain_log_axis(left.yaxis)
    right.set(ylabel=r"$\bar s_1$, the slope at 0.015 $R_v$")
    return figure
