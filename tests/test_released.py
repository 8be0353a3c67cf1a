"""What was stored with a release, or written against it, still works."""

import json
import pickle

import astropy.units as u
import pytest
from helpers import FIXTURES, KINDS, KMS, assert_close, make, optional

import dekelprof as dp

R = [1, 2, 4, 6, 9, 13] * u.kpc


def script():
    """A user's program, whose results are in the fixtures as 0.1.0 gave them."""
    curve = dp.RotationCurve(
        R,
        [31, 48, 69, 78, 85, 88] * KMS,
        3 * KMS,
        5 * KMS * R.value**0.5,
        [20, 30, 35, 33, 29, 25] * KMS,
        distance=5 * u.Mpc,
        distance_error=1 * u.Mpc,
        inclination=60 * u.deg,
    )
    fit = dp.fit_rotation_curve(curve, "b2", fit_distance=True)
    r = [2, 4, 8, 16, 32, 64, 128, 256] * u.kpc
    halo = dp.fit_profile(dp.HaloProfile(r, make("c1").enclosed_mass(r)), "a2", inner_weight=3)
    found = {f"error of {name}": value for name, value in fit.errors.items()} | fit.nuisance
    found |= {
        name: getattr(fit, name) for name in ("chi2", "bic", "s1", "inner_slope", "outer_mass")
    }
    found |= {"speed": fit.velocities()["halo"][2], "density": fit.log_probability(fit.coordinates)}
    found |= {"delta": halo.delta, "c_max": halo.c_max}
    found["particle"] = dp.sample_particles(make("b2"), 9, 1)["velocity"][4, 0]
    return {name: float(u.Quantity(value).value) for name, value in found.items()}


def test_a_script():
    released, found = json.loads((FIXTURES / "script_0.1.0.json").read_text()), script()
    assert set(found) == set(released)
    assert_close([found[name] for name in released], list(released.values()), 2e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_pickled_models(kind):
    try:
        model = pickle.loads((FIXTURES / "models_0.1.0.pickle").read_bytes())[kind]
    except ModuleNotFoundError as error:
        if not error.name.startswith("astropy"):
            raise
        pytest.skip("this astropy is older than the pickle")
    assert_close(model(R), make(kind, redshift=1)(R), 1e-13)
    model.redshift = 0
    assert_close(model.circular_velocity(R), make(kind).circular_velocity(R), 1e-13)


def test_initial_conditions():
    optional("h5py")
    profile = dp.read_profile(FIXTURES / "halo_0.1.0.hdf5")
    assert profile.reading["redshift"] == "1 (file)"
    assert_close(profile.virial_radius, make("nfw", redshift=1).virial_radius, 0.03)
