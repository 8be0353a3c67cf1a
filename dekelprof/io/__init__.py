"""Files to data objects, and results to files."""

from .curves import read_rotation_curve, read_rotation_curves
from .models import read_model
from .profiles import read_profile, read_profiles

__all__ = [
    "read_model",
    "read_profile",
    "read_profiles",
    "read_rotation_curve",
    "read_rotation_curves",
]
