"""What one block of particles adds to the haloes around it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Real
from ..units import check
from .particles import Particles, periodic_tree

#: Haloes are searched for together if their radii are within this factor.
_ALIKE = 1.15
#: Pairs of a halo and a particle at once, and the haloes tried first to judge that.
_PAIRS, _FIRST_TRY = 300_000, 4


class Pairs(NamedTuple):
    """Particles near some haloes: ``halo`` indexes ``rows``, and distances are in kpc."""

    rows: Array
    halo: Array
    particle: Array
    distance: Array


class Block:
    """Particles that fit in memory, with a tree of them."""

    def __init__(self, particles: Particles, rows: slice = slice(None)) -> None:
        self.particles = particles
        self._points = np.asarray(particles.positions[rows], float)
        masses = particles.masses[rows] if np.ndim(particles.masses) else particles.masses
        masses = np.multiply(masses, particles.mass_unit, dtype=float)
        check(~(masses < 0), "a particle's mass", masses, "a mass cannot be negative")
        #: The number of particles that are NaN, infinite or masked.
        self.dropped = 0
        if not np.isfinite(self._points.sum() + masses.sum()):
            known = np.isfinite(self._points.sum(axis=1) + masses)
            self._points, self.dropped = self._points[known], int(np.sum(~known))
            masses = masses[known] if np.ndim(masses) else masses
        alike = masses.size and masses.min() == masses.max()
        self.masses: Real = float(masses.flat[0]) if alike else masses
        self._box = None if particles.box is None else particles.box / particles.length_unit

    @cached_property
    def _tree(self) -> Any:
        return periodic_tree(self._points, self._box)

    def pairs(self, centers: Array, reach: Array) -> Iterator[Pairs]:
        """Every particle within reach of each centre, and some beyond it."""
        if not len(self._points):
            return
        unit, tree = self.particles.length_unit, self._tree
        middle, half = unit * (tree.maxes + tree.mins) / 2, unit * (tree.maxes - tree.mins) / 2
        gaps = np.abs(self.particles.wrap((centers - middle).T)).T - half
        near = np.flatnonzero((gaps <= reach[:, None]).all(axis=1))
        near = near[np.argsort(-reach[near], kind="stable")]
        falling, start, count = -reach[near], 0, _FIRST_TRY
        while start < len(near):
            stop = min(start + count, int(np.searchsorted(falling, falling[start] / _ALIKE)))
            rows, start = near[start:stop], stop
            others = periodic_tree(centers[rows] / unit, self._box, leaf_size=1)
            found = others.sparse_distance_matrix(
                tree, reach[rows[0]] / unit * (1 + 1e-12), output_type="ndarray"
            )
            count = int(np.clip(len(rows) * _PAIRS / (len(found) + 1), 1, 4 * count))
            yield Pairs(rows, found["i"], found["j"], found["v"] * unit)

    def masses_of(self, particle: Array) -> Real:
        """In Msun."""
        return self.masses[particle] if np.ndim(self.masses) else self.masses

    def offsets(self, particle: Array, centers: Array) -> Array:
        """Of shape (3, n), in kpc."""
        points = self._points.take(particle, axis=0)
        points *= self.particles.length_unit
        points -= centers
        return self.particles.wrap(points.T)


#: The rows of the haloes that a block touches, and an array with an entry for each.
Share = tuple[Array, Array]


def _joined(shares: list[Share], *shape: int) -> Share:
    rows, values = zip((np.zeros(0, int), np.zeros((0, *shape))), *shares, strict=True)
    return np.concatenate(rows), np.concatenate(values)


def _shell(pairs: Pairs, scale: Array, grid: Array) -> Array:
    """The first of some evenly spaced ln(r / scale) that holds each particle, or their number."""
    with np.errstate(divide="ignore"):
        place = np.log(pairs.distance)
    place -= (np.log(scale[pairs.rows]) + grid[0])[pairs.halo]
    place /= grid[1] - grid[0]
    place += 1
    return np.asarray(place.clip(0, len(grid), out=place).astype(np.intp))


def _tally(pairs: Pairs, shell: Array, size: int, weights: Real) -> Array:
    """The sum of some weights in each shell of each halo."""
    index, total = pairs.halo * (size + 1) + shell, len(pairs.rows) * (size + 1)
    if np.ndim(weights):
        return np.bincount(index, weights, total).reshape(-1, size + 1)[:, :-1]
    return np.asarray(np.bincount(index, minlength=total).reshape(-1, size + 1)[:, :-1] * weights)


def shell_masses(block: Block, centers: Array, scale: Array, grid: Array) -> Share:
    """The mass in each shell."""
    shares = [
        (p.rows, _tally(p, _shell(p, scale, grid), len(grid), block.masses_of(p.particle)))
        for p in block.pairs(centers, scale * np.exp(grid[-1]))
    ]
    return _joined(shares, len(grid))


def shell_census(
    block: Block, centers: Array, scale: Array, grid: Array, spheres: list[int]
) -> Share:
    """The mass, the number and the squared masses in each shell, on a middle axis.

    After the shells come the mass's three moments about the centre inside each of the
    ``spheres``, which are rising indices into the grid.
    """
    shares, size, zones = [], len(grid), len(spheres)
    for pairs in block.pairs(centers, scale * np.exp(grid[-1])):
        shell, masses = _shell(pairs, scale, grid), block.masses_of(pairs.particle)
        found = np.empty((len(pairs.rows), 3, size + zones))
        found[:, 1, :size] = number = _tally(pairs, shell, size, 1)
        for row, weights in ((0, masses), (2, masses**2)):
            equal = not np.ndim(weights)
            found[:, row, :size] = (
                number * weights if equal else _tally(pairs, shell, size, weights)
            )

        inside = np.flatnonzero(shell <= spheres[-1])
        halo, particle = pairs.halo[inside], pairs.particle[inside]
        moments = block.offsets(particle, centers[pairs.rows].take(halo, axis=0))
        moments *= block.masses_of(particle)
        zone = zones * halo + np.searchsorted(spheres, np.arange(size)).take(shell[inside])
        for axis, moment in enumerate(moments):
            sums = np.bincount(zone, moment, zones * len(pairs.rows))
            found[:, axis, size:] = sums.reshape(-1, zones).cumsum(axis=1)
        shares.append((pairs.rows, found))
    return _joined(shares, 3, size + zones)


def members(block: Block, centers: Array, reach: Array, stride: Array) -> Share:
    """A row of three offsets and a mass for every ``stride``-th particle within reach."""
    shares = []
    for pairs in block.pairs(centers, reach):
        rows = pairs.rows[pairs.halo]
        kept = (pairs.distance < reach[rows]) & (pairs.particle % stride[rows] == 0)
        rows, particle = rows[kept], pairs.particle[kept]
        masses = np.broadcast_to(block.masses_of(particle), len(rows))
        shares.append((rows, np.vstack([block.offsets(particle, centers[rows]), masses]).T))
    return _joined(shares, 4)
