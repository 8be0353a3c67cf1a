"""Measured things, validated once."""

from .curve import RotationCurve
from .haloes import measure_haloes
from .profile import HaloProfile

__all__ = ["HaloProfile", "RotationCurve", "measure_haloes"]
