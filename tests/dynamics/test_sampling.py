import astropy.units as u
import numpy as np
import pytest
from equilibrium import virial_ratio
from helpers import MASS, assert_close, make

import dekelprof as dp

COUNT = 1_000_000


@pytest.mark.parametrize(("kind", "anisotropy"), [("b2", 0), ("nfw", 0.3), ("einasto", -1)])
def test_tapered_haloes_are_in_virial_equilibrium(kind, anisotropy):
    model = make(kind)
    particles = dp.sample_particles(model, COUNT, 1, anisotropy=anisotropy)
    assert_close(virial_ratio(particles), 1, 4 / COUNT**0.5)
    r = np.linalg.norm(particles["position"], axis=1)
    for y in (0.01, 0.1, 1):
        inside = r < y * model.virial_radius
        expected = model.enclosed_mass(y * model.virial_radius)
        assert_close(particles["mass"][inside].sum(), expected, 4 / inside.sum() ** 0.5)
    assert np.abs(particles["velocity"].mean(axis=0).value).max() < 1e-9


@pytest.mark.parametrize("anisotropy", [0, 0.25, -0.5])
def test_the_dispersion_is_jeanss(anisotropy):
    model = dp.DekelZhao(MASS, 10, 1, beta=1)
    particles = dp.sample_particles(model, COUNT, 2, np.inf * u.kpc, anisotropy=anisotropy)
    assert_close(particles["mass"].sum(), 1.21 * MASS, 1e-6)
    r = np.linalg.norm(particles["position"], axis=1)
    radial = np.sum(particles["position"] * particles["velocity"], axis=1) / r
    dispersion = model.velocity_dispersion(r, anisotropy)
    tangential = np.sum(particles["velocity"] ** 2, axis=1) - radial**2
    for shell in np.array_split(np.argsort(r), 8):
        for squares in (radial**2, tangential / (2 - 2 * anisotropy)):
            ratios = (squares[shell] / dispersion[shell] ** 2).value
            assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(shell) ** 0.5


def test_a_filled_core_is_recorded():
    with pytest.warns(dp.DekelProfWarning, match="it is raised there"):
        particles = dp.sample_particles(model := dp.DekelZhao(MASS, 238, -5.6), COUNT, 3)
    edge = particles.meta["filled_radius_kpc"] * u.kpc
    inside = np.linalg.norm(particles["position"], axis=1) < edge
    expected = model.enclosed_mass(edge) + particles.meta["added_mass_msun"] * u.Msun
    assert_close(particles["mass"][inside].sum(), expected, 4 / inside.sum() ** 0.5)
    assert_close(virial_ratio(particles), 1, 4 / COUNT**0.5)


def test_seeds():
    first = dp.sample_particles(make("nfw"), 100)
    again, other = (dp.sample_particles(make("nfw"), 100, first.meta["seed"] + i) for i in (0, 1))
    assert (first["velocity"] == again["velocity"]).all()
    assert (first["velocity"] != other["velocity"]).all()


@pytest.mark.parametrize(
    ("n", "seed", "message"), [(0, 1, "n = 0"), (2.5, 1, "whole"), (9, -1, "seed")]
)
def test_bad_input(n, seed, message):
    with pytest.raises(ValueError, match=message):
        dp.sample_particles(make("nfw"), n, seed)
