"""Files to data objects, and results to files."""

from .observed.curves import read_rotation_curve, read_rotation_curves
from .output.models import read_model
from .simulated.profiles import read_profile, read_profiles

__all__ = [
    "read_model",
    "read_profile",
    "read_profiles",
    "read_rotation_curve",
    "read_rotation_curves",
]
