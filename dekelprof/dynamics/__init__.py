"""Haloes in equilibrium: distribution functions, and particles drawn from them."""

from .distribution import DistributionFunction
from .sampling import sample_particles

__all__ = ["DistributionFunction", "sample_particles"]
