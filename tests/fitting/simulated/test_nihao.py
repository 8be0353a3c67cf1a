"""Fits to the simulations that the paper fits."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from helpers import FIXTURES, LABELS, assert_close
from public_data import NIHAO_RANGE, nihao

import dekelprof as dp

PAPER = {"10H": "g2.63e10", "11H": "g2.19e11", "12H": "g8.06e11"}


def brute_force(profile, label):
    """The least Delta on a fine grid of c, by linear least squares at each."""
    y = (profile.radius / profile.virial_radius).value
    used, beta = (y >= NIHAO_RANGE[0]) & (y <= NIHAO_RANGE[1]), int(label[1])
    measured = np.log(profile.enclosed_mass / profile.virial_mass / y**3).value[used]
    c, y = np.geomspace(1e-2, 1e7, 3000)[:, None], y[used]
    g = beta * np.log((1 + (c * y) ** (1 / beta)) / (1 + c ** (1 / beta)))
    columns = np.stack([g - np.log(y), -g][: 1 + (label[0] == "a")], axis=-1)
    target = (measured + 3 * g * (label[0] == "b"))[..., None]
    basis = np.linalg.qr(columns).Q
    residuals = target - basis @ (basis.mT @ target)
    return np.sqrt(np.mean(residuals**2, axis=1)).min() / np.log(10)


def as_catalog(profiles):
    radius, mass = np.full((2, len(profiles), max(map(len, profiles))), np.nan)
    for row, profile in enumerate(profiles):
        radius[row, : len(profile)] = profile.radius.value
        mass[row, : len(profile)] = profile.enclosed_mass.value
    extent = [p.virial_radius for p in profiles], [p.virial_mass for p in profiles]
    return radius * u.kpc, mass * u.Msun, *extent


@pytest.mark.parametrize("run", ["dmo", "hydro"])
def test_every_halo_and_label(data, run):
    profiles, delta = list(nihao(data, run).values()), {}
    assert len(profiles) > 80
    for label in LABELS:
        results = [dp.fit_profile(p, label, radial_range=NIHAO_RANGE) for p in profiles]
        assert "failed" not in {result.status for result in results}
        delta[label] = np.array([result.delta for result in results])
        catalog = dp.fit_catalog(*as_catalog(profiles), label, radial_range=NIHAO_RANGE)
        assert_close(catalog["delta"], delta[label], 1e-3)
        if label[0] in "ab":
            assert (delta[label] <= [1.001 * brute_force(p, label) for p in profiles]).all()
    for beta in "12":
        assert (delta[f"c{beta}"] <= delta[f"b{beta}"] * (1 + 1e-9)).all()


@pytest.mark.parametrize("halo", PAPER)
def test_the_papers_haloes(data, halo):
    table = Table.read(FIXTURES / "paper_fits.csv")
    rows = table[(table["halo"] == halo) & np.isin(table["model"], ["a2", "b1", "b2"])]
    assert len(rows) == 6
    profile = nihao(data, "hydro")[PAPER[halo]]
    for row in rows:
        result = dp.fit_profile(profile, row["model"], "mean_density", NIHAO_RANGE, row["w"])
        assert_close([result.s1, result.s2], [row["s1"], row["s2"]], 0, 0.15)
        assert_close(result.c_max, row["c_max"], 0.2)


@pytest.mark.parametrize("halo", ["10H", "11H"])
def test_b2_fits_cores_best(data, halo):
    profile = nihao(data, "hydro")[PAPER[halo]]
    table = dp.compare_models(profile, ["b2", "einasto", "nfw"], "density", NIHAO_RANGE)
    assert table["delta"].argmin() == 0
