"""Data and a model in, a result out: for one halo, a catalogue or a rotation curve."""

from .observed.curve import CurveFit, fit_rotation_curve
from .observed.posterior import Posterior
from .observed.priors import Priors
from .simulated.catalog import fit_catalog
from .simulated.profile import ProfileFit, compare_models, fit_profile

__all__ = [
    "CurveFit",
    "Posterior",
    "Priors",
    "ProfileFit",
    "compare_models",
    "fit_catalog",
    "fit_profile",
    "fit_rotation_curve",
]
