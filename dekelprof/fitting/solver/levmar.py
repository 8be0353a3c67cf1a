"""The last stretch of a single fit, run by astropy's `LevMarLSQFitter`."""

import threading
import warnings
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from astropy.modeling import Fittable1DModel, Parameter
from astropy.modeling.fitting import LevMarLSQFitter
from astropy.utils.exceptions import AstropyUserWarning

from ..._typing import Array
from .descent import Linearize, Minimum, gram


class _Residuals(Fittable1DModel):
    """A problem's residuals as a model of their index, to be fitted to zeros."""

    linearize: Callable[[tuple[float, ...]], Array]

    def evaluate(self, index: Array, *x: Array) -> Array:
        return self.linearize(tuple(value.item() for value in x))[-1]

    def fit_deriv(self, index: Array, *x: Array) -> Array:
        return self.linearize(tuple(value.item() for value in x))[:-1]


@lru_cache(maxsize=64)
def _model(count: int, thread: int) -> _Residuals:
    """A thread's own model, kept because building one takes a fifth of a fit."""
    return type("Residuals", (_Residuals,), {f"x{i}": Parameter(default=0) for i in range(count)})()


def finish(linearize: Linearize, start: Minimum, box: Array, reuse: bool = False) -> Minimum:
    """One problem's minimum, refined in the coordinates that are not at a limit.

    The fitter runs unbounded, since it would merely clip; points outside the limits
    look hopeless to it instead. With ``reuse``, the start's rows stand for its first evaluation.
    """
    free = (start.x[0] > box[0]) & (start.x[0] < box[1])
    if not (free.any() and np.isfinite(start.cost[0])):
        return start._replace(rows=linearize(start.x, np.zeros(1, int)))

    @cache  # the fitter asks for values and derivatives separately
    def at(coordinates: tuple[float, ...]) -> tuple[Array, Array]:
        x = start.x.copy()
        x[0, free] = coordinates
        rows = start.rows if reuse and coordinates == first else linearize(x, np.zeros(1, int))
        if not (np.isfinite(rows).all() and (x >= box[0]).all() and (x <= box[1]).all()):
            rows = np.full(rows.shape, 1e100)
        return x, rows

    first, used = tuple(start.x[0, free].tolist()), np.append(free, True)
    model = _model(len(first), threading.get_ident())
    model.parameters = first
    model.linearize = lambda coordinates: at(coordinates)[1][0, used]
    zeros, fitter = np.zeros(at(first)[1].shape[2]), LevMarLSQFitter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyUserWarning)  # its "ierr" is checked instead
        fitter(model, zeros, zeros, maxiter=400, acc=1e-9, inplace=True)
    x, rows = at(tuple(model.parameters.tolist()))
    moments = gram(rows)
    if moments[0, -1, -1] >= 1e100:
        return start
    converged = start.converged | (1 <= fitter.fit_info["ierr"] <= 4)
    return Minimum(x, moments[:, -1, -1], moments[:, :-1, :-1], converged, rows)
