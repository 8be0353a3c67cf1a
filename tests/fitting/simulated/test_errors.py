"""The quoted errors are the scatter between realisations of a halo."""

import numpy as np
import pytest
from helpers import GRID, MASS, ignoring_warnings

import dekelprof as dp

HALOES = {"cusp": (1.3, 5), "core": (0.2, 4)}


def realisations(kind, particles, count, grid=GRID):
    truth = dp.DekelZhao.from_inner_slope(MASS, *HALOES[kind])
    radius = grid * truth.virial_radius
    shells = np.diff((truth.enclosed_mass(radius) / MASS).value, prepend=0) * particles
    counts = np.random.default_rng(1).poisson(shells, (count, len(grid)))
    return radius, counts.cumsum(axis=1) * MASS / particles, truth.virial_radius


def assert_honest(values, errors):
    assert 0.8 < np.median(errors) / np.std(values) < 1.25


@pytest.mark.parametrize("label", ["b2", "a2", "nfw", "einasto"])
@pytest.mark.parametrize("particles", [3e4, 2e6])
@pytest.mark.parametrize("kind", HALOES)
def test_catalogues(kind, particles, label):
    for each in (None, MASS / particles):
        table = dp.fit_catalog(*realisations(kind, particles, 300), model=label, particle_mass=each)
        for name in ("s1", "c_max"):
            assert_honest(table[name], table[f"{name}_error"])


@pytest.mark.parametrize(
    "options",
    [
        {"quantity": "density"},
        {"inner_weight": 10},
        {"fit_mass": True},
        {"radial_range": (0.1, 1)},
        {"linear": True},
    ],
    ids=str,
)
def test_single_fits(options):
    linear = "linear" in options
    grid = np.linspace(0.005, 1.4, 280) if linear else np.geomspace(0.003, 2, 100)
    radius, masses, _ = realisations("cusp", 3e5, 200, grid)
    with ignoring_warnings():
        profiles = [dp.HaloProfile(radius, mass) for mass in masses]
        fits = [
            dp.fit_profile(p.resample()) if linear else dp.fit_profile(p, **options)
            for p in profiles
        ]
    for name in ("s1", "c_max"):
        assert_honest([getattr(f, name) for f in fits], [f.errors[name] for f in fits])
