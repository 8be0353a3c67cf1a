"""Measured things, validated once."""

from .curve import RotationCurve
from .profile import HaloProfile

__all__ = ["HaloProfile", "RotationCurve"]
