"""Check that sampled haloes stay put: python benchmarks/equilibrium.py"""

import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import G
from astropy.table import QTable

import dekelprof as dp

#: The paper's b2 fits to its halo 11.
HALOES = {
    "cusp (11D)": dp.DekelZhao(1.3e11 * u.Msun, 6.7, 0.8),
    "core (11H)": dp.DekelZhao(1.3e11 * u.Msun, 238, -5.6),
}
RADII = np.geomspace(0.03, 1, 12)
_STEPS, _SHELLS = 800, np.linspace(-8, 4, 601)


def sample(model: dp.HaloModel, count: int, seed: int, **options: Any) -> QTable:
    """Particles, without the warning that a core was filled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dp.DekelProfWarning)
        return dp.sample_particles(model, count, seed, **options)


def evolve(model: dp.HaloModel, count: int, baryons: dp.Baryons | None = None) -> np.ndarray:
    """The number of particles inside `RADII`, before and after ten dynamical times at 0.1 Rv.

    They move by leapfrog in their own spherical gravity and the baryons', with G = Mv = Rv = 1.
    """
    particles = sample(model, count, seed=1, baryons=baryons)
    x = (particles["position"] / model.virial_radius).to_value(u.one).T.copy()
    v = (particles["velocity"] / model.virial_velocity).to_value(u.one).T.copy()
    each = (particles["mass"][0] / model.mass.quantity).to_value(u.one)
    speed = (model.circular_velocity(model.virial_radius / 10) / model.virial_velocity).value
    step = 10 * (np.pi / 2 * 0.1 / speed) / _STEPS

    def inside() -> np.ndarray:
        return np.searchsorted(np.sort(np.linalg.norm(x, axis=0)), RADII)

    edges = np.exp(_SHELLS) * model.virial_radius
    fixed = ((baryons or dp.Baryons()).enclosed_mass(edges) / model.mass.quantity).to_value(u.one)
    before = inside()
    for _ in range(_STEPS):
        x += v * (step / 2)
        log_r = np.log(np.einsum("ij,ij->j", x, x)).clip(2 * _SHELLS[0], 2 * _SHELLS[-2]) / 2
        place = (log_r - _SHELLS[0]) / (_SHELLS[1] - _SHELLS[0])
        shell = place.astype(int)
        counts = np.bincount(shell)
        enclosed = np.cumsum(counts)[shell] - counts[shell] * (shell + 1 - place)
        v -= x * (step * (each * enclosed + np.interp(log_r, _SHELLS, fixed)) * np.exp(-3 * log_r))
        x += v * (step / 2)
    return np.array([before, inside()])


def virial_ratio(particles: QTable) -> float:
    """2K / |W| in the particles' own spherical gravity."""
    r = np.sort(np.linalg.norm(particles["position"], axis=1))
    binding = G * particles["mass"][0] * np.sum(np.arange(len(r)) / r)
    return float(np.sum(particles["velocity"] ** 2) / binding)


def dispersion_ratio(particles: QTable, model: dp.HaloModel) -> float:
    """The radial dispersion inside Rv over that from Jeans's equation."""
    particles = particles[np.linalg.norm(particles["position"], axis=1) < model.virial_radius]
    r = np.linalg.norm(particles["position"], axis=1)
    radial = np.sum(particles["position"] * particles["velocity"], axis=1) / r
    return float(np.sqrt(np.mean((radial / model.velocity_dispersion(r)) ** 2)))


def _report(title: str, ratios: list[float]) -> None:
    bias, error = np.mean(ratios) - 1, np.std(ratios, ddof=1) / len(ratios) ** 0.5
    print(f"{title}, over {len(ratios)} seeds: {bias:+.3%} +- {error:.3%}")


def main() -> None:
    """Print the biases and the drifts of a million particles."""
    count, seeds = 1_000_000, range(20)
    for name, model in HALOES.items():
        _report(f"{name}: 2K/|W| - 1", [virial_ratio(sample(model, count, s)) for s in seeds])
        before, after = evolve(model, count)
        print(f"{name}: M(<r) changes by at most {np.abs(after / before - 1).max():.2%}")
    nfw = dp.NFW(1e12 * u.Msun, 10)
    before, after = evolve(nfw, count, dp.Baryons.hernquist(4e10 * u.Msun, 3 * u.kpc))
    print(
        f"NFW in a galaxy of 0.04 Mv: M(<r) changes by at most "
        f"{np.abs(after / before - 1).max():.2%}"
    )
    # Jeans's dispersion is that of the untruncated halo.
    cusp, whole = HALOES["cusp (11D)"], {"truncation_radius": np.inf * u.kpc}
    ratios = [dispersion_ratio(sample(cusp, count, s, **whole), cusp) for s in seeds]
    _report("cusp (11D), whole: dispersion / Jeans's - 1", ratios)


if __name__ == "__main__":
    main()
