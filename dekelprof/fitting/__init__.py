"""Data and a model in, a result out: for one halo, a catalogue or a rotation curve."""

from .catalog import fit_catalog
from .curve import CurveFit, fit_rotation_curve
from .posterior import Posterior
from .priors import Priors
from .profile import ProfileFit, compare_models, fit_profile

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
