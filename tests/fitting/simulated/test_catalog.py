import astropy.units as u
import numpy as np
import pytest
from astropy.utils.masked import Masked
from helpers import GRID, LABELS, assert_close, ignoring_warnings, optional

import dekelprof as dp


def haloes(count, own_radii=False, seed=0):
    """Radii, masses and virial radii of noisy doubles, which no single model fits exactly."""
    rng = np.random.default_rng(seed)
    mass, inner, outer, alpha = rng.uniform([10, 1, 0.3, -2], [14, 2, 1, 1.2], (count, 1, 4)).T.mT
    truth = dp.DekelDouble(10**mass * u.Msun, 10**inner, 10**outer, alpha)
    y = np.geomspace(0.008, 1.2, 60) * rng.uniform(0.9, 1.1, (count, 1)) if own_radii else GRID
    radius = y * truth.virial_radius
    enclosed = truth.enclosed_mass(radius) * np.exp(rng.normal(0, 0.003, radius.shape))
    return radius, enclosed, truth.virial_radius[:, 0]


def assert_equals_single_fits(table, radius, mass, virial_radius, label, **options):
    for row, r, m, size in zip(table, radius, mass, virial_radius, strict=True):
        with ignoring_warnings():
            single = dp.fit_profile(dp.HaloProfile(r, m, size), label, **options)
        assert (row["status"], row["n_points"]) == (single.status, len(single.radius))
        for name in ("delta", "delta_s1", "s1", "s2", "c_max"):
            assert_close(row[name], getattr(single, name), 2e-4, 2e-4 * (name != "delta"))
        assert_close(row["s1_error"], single.errors["s1"], 0.02)
        assert_close(dp.read_model(row)(size / 10), single.model(size / 10), 2e-4)


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("own_radii", [False, True])
def test_equals_single_fits(label, own_radii):
    arrays = haloes(6, own_radii)
    assert_equals_single_fits(dp.fit_catalog(*arrays, model=label), *arrays, label)


@pytest.mark.parametrize(
    ("label", "options"),
    [
        ("b2", {"inner_weight": 10}),
        ("b2", {"radial_range": (3 * u.kpc, 0.7), "fit_mass": True}),
        ("a1", {"fit_beta": True}),
        ("c1", {"fit_fraction": True}),
    ],
)
def test_options_and_missing_bins(label, options):
    radius, mass, size = haloes(5, own_radii=True)
    radius[0, 7], mass[1, 20:25], mass[2, :2] = np.nan, np.nan, 0
    mass = Masked(mass, np.arange(mass.size).reshape(mass.shape) == 200)
    table = dp.fit_catalog(radius, mass, size, model=label, **options)
    assert_equals_single_fits(table, radius, mass, size, label, **options)


@pytest.mark.parametrize("label", ["b2", "c1", "einasto"])
def test_a_bad_halo_spoils_no_other(label):
    radius, mass, size = haloes(9)
    clean = dp.fit_catalog(radius, mass, size, model=label)
    mass[0], mass[1, 30], mass[2, 5], mass[3, 40:] = np.nan, mass[1, 3], -mass[2, 5], np.nan
    size[4], size[5] = np.nan, 0
    table = dp.fit_catalog(radius, mass, size, model=label)
    reasons = ["too few", "falls", "negative", "reach", "virial radius", "virial radius"]
    for row, reason in zip(table, reasons, strict=False):
        assert row["status"] == "failed"
        assert reason in row["reason"]
        assert np.isnan(row["s1"])
    assert_close(table["delta"][6:], clean["delta"][6:], 1e-6)


def test_blocks_do_not_show():
    radius, mass, size = haloes(2500)
    whole, tail = (dp.fit_catalog(radius[s], mass[s], size[s]) for s in (np.s_[:], np.s_[-3:]))
    assert set(whole["status"]) == {"ok"}
    assert_close(whole["c_max"][-3:], tail["c_max"], 1e-6)


def test_lists_of_haloes():
    arrays = haloes(3)
    assert_close(dp.fit_catalog(*map(list, arrays))["s1"], dp.fit_catalog(*arrays)["s1"], 0)


def test_dask_arrays():
    array = optional("dask.array")
    radius, mass, size = haloes(50)
    lazy = [array.from_array(a.to_value(unit), 7) for a, unit in ((radius, "pc"), (mass, "kg"))]
    table = dp.fit_catalog(*lazy, size, units={"radius": "pc", "enclosed_mass": u.kg})
    assert_close(table["s1"], dp.fit_catalog(radius, mass, size)["s1"], 1e-7)


def test_back_to_back_calls_on_a_cluster(monkeypatch):
    distributed = optional("distributed")
    monkeypatch.setattr("dekelprof.fitting.simulated.catalog._TASK", 8)
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        ignoring_warnings(ResourceWarning),
        distributed.LocalCluster(**local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        for seed in range(20):
            arrays = haloes(20, seed=seed)
            table = dp.fit_catalog(*arrays, client=client if seed else cluster.scheduler_address)
            assert_close(table["s1"], dp.fit_catalog(*arrays)["s1"], 1e-7)


def test_bad_input():
    radius, mass, size = haloes(4)
    for arguments, message in [
        ((radius[0], mass[0], size[0]), "use fit_profile"),
        ((radius[:, 1:], mass, size), "radius has shape"),
        ((radius, mass, size[1:]), "virial_radius has shape"),
        ((radius, mass.value, size), "enclosed_mass has no unit"),
    ]:
        with pytest.raises(ValueError, match=message):
            dp.fit_catalog(*arguments)
