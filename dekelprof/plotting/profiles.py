"""The figure of a fit to a simulated halo."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..fitting import ProfileFit
from ..models.state import shape_of
from .layout import as_list, literal, new_figure, with_residuals

__doctest_requires__ = {"*": ["matplotlib"]}
#: In inches.
PROFILE_SIZE = (10.0, 8.5)
_PANELS = {
    "mean_density": r"mean density [$M_\odot$ kpc$^{-3}$]",
    "density": r"density [$M_\odot$ kpc$^{-3}$]",
    "circular_velocity": "circular velocity [km/s]",
    "mean_density_slope": "slope of the mean density",
}


def _profile_panel(main: Any, strip: Any, results: Sequence[ProfileFit], quantity: str) -> None:
    profile, is_slope = results[0].profile, quantity.endswith("slope")
    first, last = (results[0].radius[[0, -1]] / profile.virial_radius).value
    y = (profile.radius / profile.virial_radius).value
    shown = (y > first / 2) & (y < 1.5 * last)
    y, measured = y[shown], np.asarray(getattr(profile, quantity))[shown]
    if not is_slope:
        measured = np.where(measured > 0, measured, np.nan)
    main.plot(y, measured, "k.", markersize=4, label="measured", zorder=3)
    main.set(
        xscale="log",
        yscale="log" if quantity.endswith("density") else "linear",
        ylabel=_PANELS[quantity],
    )
    main.margins(y=0.12)
    main.set_ylim(main.get_ylim())  # a model far off outside its range must not set the scale

    largest = 0.02
    for i, result in enumerate(results):
        radii = y * profile.virial_radius
        exists = radii < shape_of(result.model).zero_density_radius * result.model.virial_radius
        fitted = np.full(y.shape, np.nan)
        fitted[exists] = np.asarray(getattr(result.model, quantity)(radii[exists]))
        with np.errstate(all="ignore"):
            residual = measured - fitted if is_slope else np.log10(measured / fitted)
        label = rf"{result.label}: $\Delta$ = {result.delta:.3f}, $\bar s_1$ = {result.s1:.2f}"
        main.plot(y, fitted, color=f"C{i}", linewidth=1.2, label=label)
        strip.plot(y, residual, color=f"C{i}", linewidth=1.2)
        inside = np.abs(residual[(y >= first) & (y <= last) & np.isfinite(residual)])
        largest = max(largest, inside.max(initial=0))
    strip.set(
        xlabel=r"$r\,/\,R_v$",
        ylabel="residual" if is_slope else "dex",
        ylim=(-1.15 * largest, 1.15 * largest),
    )
    for axes in (main, strip):
        axes.axvspan(first, last, color="0.93", zorder=0)


def plot_profile_fit(results: ProfileFit | Iterable[ProfileFit], figure: Any = None) -> Any:
    """Draw a halo's mean density, density, velocity and slope with its fitted models.

    Below each panel are the measured less the fitted values. The fitted range is shaded.

    Parameters
    ----------
    results : `ProfileFit`, or several of one profile
        The fits.
    figure : matplotlib figure or subfigure, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> r = np.geomspace(1, 300, 80) * u.kpc
    >>> profile = dp.HaloProfile(r, dp.NFW(1e12 * u.Msun, 10).enclosed_mass(r))
    >>> dp.plot_profile_fit(dp.fit_profile(profile, "b2")).savefig("fit.png")
    """
    fits = as_list(results, ProfileFit)
    profile = fits[0].profile
    if any(fit.profile is not profile for fit in fits):
        raise ValueError("the results are of different profiles; plot each profile on its own")
    figure = figure or new_figure(PROFILE_SIZE)
    for cell, quantity in zip(figure.add_gridspec(2, 2), _PANELS, strict=True):
        _profile_panel(*with_residuals(figure, cell), fits, quantity)
    figure.axes[0].legend(fontsize="small", loc="lower left")
    radius, mass = profile.virial_radius.value, profile.virial_mass.value
    extent = rf"$R_v$ = {radius:.4g} kpc, $M_v$ = {mass:.3g} $M_\odot$"
    figure.suptitle(f"{literal(profile.name)}: {extent}" if profile.name else extent)
    return figure
