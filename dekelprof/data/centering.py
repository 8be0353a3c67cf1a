"""The centre of a halo, by a shrinking sphere (Power et al. 2003)."""

import numpy as np

from .._typing import Array, Real
from .particles import Particles, squared_length

_SAMPLE, _TRIALS = 20_000, 200
#: The most particles held at once, and the fewest that a sphere may shrink to.
_MOST, _FEWEST = 400_000, 150
_SHRINK = 0.9


def _gather(particles: Particles, center: Array, reach: float, stride: int) -> tuple[Array, Array]:
    """The offsets and masses of every ``stride``-th particle within reach."""
    kept = []
    for offsets, masses in particles.blocks(center, stride):
        near = squared_length(offsets) < reach**2
        kept.append(np.vstack([offsets[:, near], np.broadcast_to(masses, near.shape)[near]]))
    together = np.hstack(kept)
    return together[:3], together[3]


def _densest_region(particles: Particles) -> tuple[Array, float, Real]:
    """The centre and radius of a sphere around the tightest 3% of the particles.

    Starting from the centre of mass instead would let a large neighbour capture the
    sphere. The number of particles within twice the radius comes third.
    """
    stride = -(-len(particles) // _SAMPLE)
    sample, _ = _gather(particles, np.zeros(3), np.inf, stride)
    count = sample.shape[1]
    if count < 10:
        raise ValueError(f"{count} particles are too few to find a center; pass center")
    rank = min(max(count * 3 // 100, _FEWEST // 3), count // 2)
    trials = sample.T[:: -(-count // _TRIALS)]

    def distances(trial: Array) -> Array:
        return squared_length(particles.wrap(sample - trial[:, None]))

    sizes = [np.partition(distances(trial), rank)[rank] for trial in trials]
    best, radius = trials[np.argmin(sizes)], 2 * np.sqrt(min(sizes))
    return best, radius, stride * np.count_nonzero(distances(best) < (2 * radius) ** 2)


def _shrink(offsets: Array, masses: Array, radius: float, fewest: int) -> tuple[Array, float, bool]:
    """The shift of the centre, the last radius, and whether a core stopped the sphere."""
    shift = np.zeros(3)
    while True:
        for _ in range(3):
            distance = squared_length(offsets - shift[:, None])
            weights = masses * (distance < radius**2)
            if weights.any():
                shift = offsets @ weights / weights.sum()
        inside = np.count_nonzero(weights)
        # Where the mean density's slope is under 1, a smaller sphere only adds noise.
        cored = np.count_nonzero(distance < radius**2 / 4) < inside * 2**-2.1
        if cored or inside * _SHRINK**3 < fewest or not distance[weights > 0].any():
            return shift, radius, bool(cored)
        near = distance < (1.5 * radius) ** 2
        offsets, masses, radius = offsets[:, near], masses[near], _SHRINK * radius


def find_center(particles: Particles) -> Array:
    """The centre in kpc of the dominant halo."""
    center, radius, nearby = _densest_region(particles)
    stride = max(int(np.ceil(nearby / _MOST)), 1)
    while radius > 0:
        offsets, masses = _gather(particles, center, 2 * radius, stride)
        # A thinned sample only leads the way to a sphere that can be held whole.
        fewest = _FEWEST if stride == 1 else _MOST // 200
        shift, radius, cored = _shrink(offsets, masses, radius, fewest)
        center = center + shift
        if stride == 1 or cored:
            break
        nearby = stride * np.count_nonzero(squared_length(offsets - shift[:, None]) < 4 * radius**2)
        stride = max(min(int(np.ceil(nearby / _MOST)), stride // 2), 1)
    return center
