"""Measured things, validated once."""

from .curve import RotationCurve
from .haloes import measure_haloes
from .lensing import LensingProfile
from .profile import HaloProfile
from .stars import StellarKinematics

__all__ = ["HaloProfile", "LensingProfile", "RotationCurve", "StellarKinematics", "measure_haloes"]
