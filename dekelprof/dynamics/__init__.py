"""Haloes in equilibrium: distribution functions, and particles drawn from them."""

from .distribution import DistributionFunction
from .evolving import EvolvingHalo
from .sampling import sample_particles

__all__ = ["DistributionFunction", "EvolvingHalo", "sample_particles"]
