"""Particles drawn from a distribution function."""

from collections.abc import Iterator
from numbers import Real as Number

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.ndimage import map_coordinates

from .._typing import Array
from ..models import HaloModel
from ..progress import progress_bar
from ..shapes.special import logistic
from ..units import LENGTH, MASS, VELOCITY
from .distribution import DistributionFunction, scaled
from .eddington import STEP

#: Each block has a random stream of its own, so this is part of what a seed means.
_BLOCK = 2**15
#: The speeds' quantiles are tabulated at these log odds.
_ODDS = np.linspace(-18, 18, 361)


Random = np.random.Generator | np.random.BitGenerator | np.random.SeedSequence


def checked_count(n: float) -> int:
    """A number of particles, which may be written as 1e6."""
    if not (isinstance(n, Number) and n >= 1 and float(n).is_integer()):
        raise ValueError(
            f"n = {n!r} is not allowed: it must be a whole number of particles, 1 or more"
        )
    return int(n)


class Sampler:
    """The particles of one realisation, a block at a time, in kpc, km/s and Msun."""

    def __init__(
        self, distribution: DistributionFunction, n: int, seed: int | Random | None
    ) -> None:
        self.n, self._halo = checked_count(n), scaled(distribution)
        if seed is None or isinstance(seed, Random):
            seed = int(np.random.default_rng(seed).integers(2**63))
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(
                f"seed = {seed!r} is not allowed: it must be a whole number, 0 or more, or a "
                f"Generator"
            )
        self._seed = int(seed)
        self.particle_mass = float(distribution.total_mass.value) / self.n
        self.meta = self._halo.meta | {"seed": self._seed}

        self._sphere = sphere = self._halo.equilibrium.sphere
        self._mass_odds = np.log(sphere.mass[:-1] / sphere.mass_outside[:-1])
        squares = sphere.speed_quantiles(self._halo.equilibrium.f0, logistic(_ODDS))
        self._log_speeds = np.log(2 * sphere.potential[:-1, None] * squares + 1e-300) / 2

    def _draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        node = np.interp(rng.logistic(size=count), self._mass_odds, np.arange(len(self._mass_odds)))
        column = (rng.logistic(size=count) - _ODDS[0]) / (_ODDS[1] - _ODDS[0])
        radius = self._halo.radius * np.exp(self._sphere.t[0] + STEP * node)
        log_speed = map_coordinates(self._log_speeds, [node, column], order=1, mode="nearest")
        speed = self._halo.speed * np.exp(log_speed)

        b = self._sphere.anisotropy
        cosine = 2 * (rng.beta(1 - b, 1 - b, count) if b else rng.random(count)) - 1
        outward, sideways = rng.standard_normal((2, 3, count))
        outward /= np.linalg.norm(outward, axis=0)
        sideways -= outward * np.einsum("ij,ij->j", outward, sideways)
        sideways *= np.sqrt(1 - cosine**2) / np.linalg.norm(sideways, axis=0)
        return (radius * outward).T, (speed * (cosine * outward + sideways)).T

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Rows, positions and velocities, the same each time; the drift is still in them."""
        for index, start in enumerate(range(0, self.n, _BLOCK)):
            rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(index,)))
            stop = min(start + _BLOCK, self.n)
            yield slice(start, stop), *self._draw(rng, stop - start)

    def table(self, progress: bool) -> QTable:
        """All the particles, with no net momentum."""
        positions, velocities, momentum = np.empty((self.n, 3)), np.empty((self.n, 3)), np.zeros(3)
        with progress_bar("Sampling", progress) as report:
            for rows, position, velocity in self.blocks():
                positions[rows], velocities[rows] = position, velocity
                momentum += velocity.sum(axis=0)
                report(rows.stop / self.n)
        velocities -= momentum / self.n
        columns = {
            "position": positions << LENGTH,
            "velocity": velocities << VELOCITY,
            "mass": np.full(self.n, self.particle_mass) << MASS,
        }
        return QTable(columns, meta=self.meta, copy=False)


def sample_particles(
    model: HaloModel,
    n: int,
    seed: int | Random | None = None,
    truncation_radius: u.Quantity | None = None,
    *,
    anisotropy: float = 0,
    progress: bool = False,
) -> QTable:
    """Draw particles of equal mass that are in equilibrium in their own gravity.

    Parameters
    ----------
    model : `HaloModel`
        The halo, which is centred on the origin and has no net momentum.
    n : int
        The number of particles, those of the taper included.
    seed : int or `~numpy.random.Generator`, optional
        Makes the particles reproducible. By default one is drawn, and recorded.
    truncation_radius, anisotropy : optional
        See `DistributionFunction`.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    `~astropy.table.QTable`
        ``position``, ``velocity`` and ``mass``. Its ``meta`` has the settings and, for a
        central hole that had to be filled, ``filled_radius_kpc`` and ``added_mass_msun``.

    Examples
    --------
    >>> particles = dp.sample_particles(dp.NFW(1e12 * u.Msun, 10), 1000, seed=1)
    >>> particles["velocity"].shape, particles["velocity"].unit
    ((1000, 3), Unit("km / s"))
    """
    checked_count(n)
    distribution = DistributionFunction(model, truncation_radius, anisotropy=anisotropy)
    return Sampler(distribution, n, seed).table(progress)
