"""Figures of fits."""

from collections.abc import Iterable, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .exceptions import require
from .fitting import CurveFit, Posterior, ProfileFit

__doctest_requires__ = {"*": ["matplotlib"]}

#: A figure's size in inches: that of a profile, and that of one model's rotation curve.
PROFILE_SIZE, _CURVE_SIZE = (10.0, 8.5), (5.5, 5.0)
_PANELS = {
    "mean_density": r"mean density [$M_\odot$ kpc$^{-3}$]",
    "density": r"density [$M_\odot$ kpc$^{-3}$]",
    "circular_velocity": "circular velocity [km/s]",
    "mean_density_slope": "slope of the mean density",
}
_COMPONENTS = {
    "halo": ("C0", "--"),
    "gas": ("C2", ":"),
    "disk": ("C1", "-."),
    "bulge": ("C4", "-."),
}


def _new_figure(size: tuple[float, float]) -> Any:
    return require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")


def _with_residuals(figure: Any, cell: Any) -> tuple[Any, Any]:
    """A panel with a strip below it."""
    grid = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
    main = figure.add_subplot(grid[0])
    strip = figure.add_subplot(grid[1], sharex=main)
    main.tick_params(labelbottom=False)
    strip.axhline(0, color="0.5", linewidth=0.8)
    return main, strip


def _as_list(results: Any, kind: type) -> list[Any]:
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results or not all(isinstance(result, kind) for result in results):
        raise TypeError(f"results must be a {kind.__name__}, or several")
    return results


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
        exists = radii < result.model._shape.zero_density_radius * result.model.virial_radius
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
    fits = _as_list(results, ProfileFit)
    profile = fits[0].profile
    if any(fit.profile is not profile for fit in fits):
        raise ValueError("the results are of different profiles; plot each profile on its own")
    figure = figure or _new_figure(PROFILE_SIZE)
    for cell, quantity in zip(figure.add_gridspec(2, 2), _PANELS, strict=True):
        _profile_panel(*_with_residuals(figure, cell), fits, quantity)
    figure.axes[0].legend(fontsize="small", loc="lower left")
    radius, mass = profile.virial_radius.value, profile.virial_mass.value
    extent = rf"$R_v$ = {radius:.4g} kpc, $M_v$ = {mass:.3g} $M_\odot$"
    figure.suptitle(f"{profile.name}: {extent}" if profile.name else extent)
    return figure


def _curve_panel(main: Any, strip: Any, result: CurveFit, posterior: Posterior | None) -> None:
    curve = result.curve
    radius, error = curve.radius.value, result._galaxy.error
    fine: u.Quantity = np.linspace(curve.radius[0], curve.radius[-1], 300)
    main.errorbar(
        radius, curve.velocity.value, error, fmt="k.", linewidth=0.8, label="observed", zorder=3
    )
    for name, speed in result.velocities(fine).items():
        color, style = _COMPONENTS.get(name, ("C3", "-"))
        main.plot(fine.value, speed.value, color=color, linestyle=style, label=name)
    if posterior is not None:
        low, _, high = posterior.velocity_band(fine).value
        main.fill_between(
            fine.value, low, high, color="C3", alpha=0.25, linewidth=0, label="68% band"
        )
    residual = (curve.velocity - result.velocities()["total"]).value
    strip.errorbar(radius, residual, error, fmt="k.", linewidth=0.8)
    title = rf"{curve.name} {result.label}: $\chi^2$/dof = {result.chi2:.1f}/{result.dof}"
    main.set(ylabel="speed [km/s]", title=title.strip(), xlim=(0, None))
    main.legend(fontsize="small", ncols=2)
    strip.set(xlabel="radius [kpc]", ylabel="residual")


def plot_curve_fit(
    results: CurveFit | Iterable[CurveFit],
    figure: Any = None,
    *,
    posteriors: Posterior | Iterable[Posterior] | None = None,
) -> Any:
    """Draw a rotation curve with the fitted components, their total and the residuals.

    Parameters
    ----------
    results : `CurveFit`, or several
        Each gets a panel.
    figure : matplotlib figure or subfigure, optional
        Where to draw; by default a new pyplot figure.
    posteriors : `Posterior`, or one for each result, optional
        They add the 68% credible band of the total.

    Returns
    -------
    The figure.

    Examples
    --------
    >>> r = np.linspace(1, 30, 20) * u.kpc
    >>> speed = dp.NFW(1e11 * u.Msun, 10).circular_velocity(r)
    >>> result = dp.fit_rotation_curve(dp.RotationCurve(r, speed, 2 * u.km / u.s))
    >>> dp.plot_curve_fit(result).savefig("curve.png")
    """
    fits = _as_list(results, CurveFit)
    bands = [None] * len(fits) if posteriors is None else _as_list(posteriors, Posterior)
    if len(bands) != len(fits):
        raise ValueError(
            f"there are {len(bands)} posteriors for {len(fits)} results; pass one for each"
        )
    figure = figure or _new_figure(curve_size(len(fits)))
    for cell, fit, band in zip(
        figure.add_gridspec(*_curve_grid(len(fits))), fits, bands, strict=False
    ):
        _curve_panel(*_with_residuals(figure, cell), fit, band)
    return figure


def _curve_grid(count: int) -> tuple[int, int]:
    return -(-count // 3), min(count, 3)


def curve_size(count: int) -> tuple[float, float]:
    """The size of a figure with some curves' panels."""
    rows, columns = _curve_grid(count)
    return columns * _CURVE_SIZE[0], rows * _CURVE_SIZE[1]
