"""How often 68% intervals cover the truth: python benchmarks/intervals.py [GALAXIES]

The mock galaxies are drawn from the default priors, as a Bayesian interval assumes.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import astropy.units as u
import numpy as np

import dekelprof as dp

NAMES = ("mass", "s1", "c_max", "disk_mass_to_light")
PRIORS = dp.Priors()


def draw_halo(rng: np.random.Generator) -> dp.DekelZhao:
    """A halo from the priors, among those that exist."""
    while True:
        mass, c_max = (c * 10 ** rng.normal(0, dex) for c, dex in (PRIORS.mass, PRIORS.c_max))
        try:
            return dp.DekelZhao.from_inner_slope(mass, rng.normal(*PRIORS.s1), c_max)
        except ValueError:
            continue


def trial(seed: int) -> list[bool]:
    """Whether the chain converged; then whether each interval, and each error bar, covers."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    halo, ratio = draw_halo(rng), PRIORS.disk[0] * 10 ** rng.normal(0, PRIORS.disk[1])
    x, scale = np.linspace(0.3, 6, 20), halo.virial_velocity
    r, error = x * halo.virial_radius / 50, 0.04 * scale
    gas, disk = 0.3 * scale * x / (x + 2), 1.5 * scale * x / (1 + x**2) ** 0.75
    speed = np.sqrt(halo.circular_velocity(r) ** 2 + gas**2 + ratio * disk**2)
    curve = dp.RotationCurve(r, speed + error * rng.normal(size=len(r)), error, gas, disk)
    result = dp.fit_rotation_curve(curve)
    posterior = result.sample(seed=seed)
    truths = (halo.mass.quantity, halo.s1, halo.c_max, ratio)
    peaks = (result.model.mass.quantity, result.s1, result.c_max, result.nuisance[NAMES[3]])
    intervals, errors = [], []
    for name, truth, peak in zip(NAMES, truths, peaks, strict=True):
        low, _, high = posterior.interval(name)
        intervals.append(low < truth < high)
        offset = truth - peak if name == "s1" else peak * np.log(u.Quantity(truth / peak).value)
        errors.append(abs(offset) < result.errors[name])
    return [posterior.converged, *intervals, *errors]


def main(count: int = 300) -> None:
    """Print the shares."""
    with ProcessPoolExecutor() as pool:
        converged, *shares = np.mean(list(pool.map(trial, range(count))), axis=0)
    print(f"{count} galaxies, {converged:.0%} converged; shares are +- {(0.22 / count) ** 0.5:.0%}")
    for name, interval, error in zip(NAMES, shares[:4], shares[4:], strict=True):
        print(f"{name:20} posterior {interval:.0%}   error at the peak {error:.0%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
