"""What all figures share."""

from collections.abc import Iterable
from typing import Any

from ..exceptions import require


def literal(text: str) -> str:
    """A user's text, which matplotlib will not take for mathematics."""
    return text.replace("$", r"\$")


def new_figure(size: tuple[float, float]) -> Any:
    """A pyplot figure of a size in inches."""
    return require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")


def with_residuals(figure: Any, cell: Any) -> tuple[Any, Any]:
    """A panel with a strip below it."""
    grid = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
    main = figure.add_subplot(grid[0])
    strip = figure.add_subplot(grid[1], sharex=main)
    main.tick_params(labelbottom=False)
    strip.axhline(0, color="0.5", linewidth=0.8)
    return main, strip


def as_list(results: Any, kind: type) -> list[Any]:
    """One result or several, all of a class."""
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results or not all(isinstance(result, kind) for result in results):
        raise TypeError(f"results must be a {kind.__name__}, or several")
    return results


def plain_log_axis(axis: Any) -> None:
    """Label a short logarithmic axis at 1, 2, 5, in ordinary numbers."""
    ticker, (low, high) = require("matplotlib.ticker", "plot"), axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
