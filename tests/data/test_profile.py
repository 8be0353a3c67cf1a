import astropy.units as u
import numpy as np
import pytest
from astropy.utils.masked import Masked
from helpers import MASS, assert_close, make

import dekelprof as dp

TRUTH = make("b2")
R = np.geomspace(0.2, 600, 120) * u.kpc
M = TRUTH.enclosed_mass(R)


def shells(edges):
    return np.diff(TRUTH.enclosed_mass(edges)) / np.diff(4 * np.pi / 3 * edges**3)


def test_measured_quantities():
    profile, inside = dp.HaloProfile(R.to(u.Mpc)[::-1], M.to(u.kg)[::-1]), slice(8, -8)
    assert_close(profile.virial_radius, TRUTH.virial_radius, 1e-6)
    assert_close(profile.virial_mass, MASS, 3e-6)
    assert_close(profile.s1, TRUTH.s1, 0, 2e-3)
    for name, rtol in [
        ("mean_density", 1e-12),
        ("circular_velocity", 1e-12),
        ("mean_density_slope", 1e-3),
        ("density", 2e-3),
        ("density_slope", 5e-3),
    ]:
        assert_close(getattr(profile, name)[inside], getattr(TRUTH, name)(R[inside]), rtol)


def test_the_mass_definition_sets_the_radius():
    profile = dp.HaloProfile(R, M, mass_definition="500c")
    assert_close(profile.virial_radius, TRUTH.to_mass_definition("500c").virial_radius, 1e-6)


def test_a_given_radius_takes_the_profiles_own_mass():
    profile = dp.HaloProfile(R, M, 250 * u.kpc)
    assert_close(profile.virial_mass, TRUTH.enclosed_mass(250 * u.kpc), 1e-6)
    assert dp.fit_profile(profile).model.virial_radius == 250 * u.kpc


@pytest.mark.parametrize("masked", [np.nan, Masked])
def test_missing_points_are_counted(masked):
    gaps = np.isin(np.arange(len(R)), [3, 40, 41])
    mass = Masked(M, gaps) if masked is Masked else np.where(gaps, np.nan, M)
    with pytest.warns(dp.DekelProfWarning, match="dropped 3 of 120 points"):
        profile = dp.HaloProfile(R, mass)
    assert_close(profile.enclosed_mass, M[~gaps], 0)


def test_a_profile_cannot_be_changed_behind_its_back():
    mass = M.copy()
    profile = dp.HaloProfile(R, mass)
    mass *= 2
    assert_close(profile.enclosed_mass, M, 0)
    with pytest.raises(ValueError, match="read-only"):
        profile.enclosed_mass[0] = MASS


@pytest.mark.parametrize("given", ["edges", "middles", "rounded"])
def test_from_shells(given):
    edges = np.geomspace(0.05, 300, 151) * u.kpc
    middles = (edges[1:] + edges[:-1]) / 2
    radius = {"edges": edges, "middles": middles, "rounded": middles.round(2)}[given]
    profile = dp.HaloProfile.from_density(radius, shells(edges))
    far = profile.radius > 2 * u.kpc
    assert_close(profile.enclosed_mass[far], TRUTH.enclosed_mass(profile.radius[far]), 2e-3)


def test_empty_shells_and_a_cut_off_end():
    edges = np.geomspace(0.05, 400, 151) * u.kpc
    density = shells(edges)
    density[[0, 1, 3]] = density[-8:] = 0
    density[-9] /= 3
    profile = dp.HaloProfile.from_density(edges, density)
    assert_close(profile.enclosed_mass[-1], TRUTH.enclosed_mass(profile.radius[-1]), 1e-5)


def test_a_large_guess_at_the_central_mass_is_reported():
    edges = np.geomspace(3, 300, 40) * u.kpc
    with pytest.warns(dp.DekelProfWarning, match="pass central_mass"):
        dp.HaloProfile.from_density(edges, shells(edges))
    central = TRUTH.enclosed_mass(edges[0])
    profile = dp.HaloProfile.from_density(edges, shells(edges), central_mass=central)
    assert_close(profile.enclosed_mass, TRUTH.enclosed_mass(edges[1:]), 1e-12)


def test_resampling():
    r = np.arange(1, 300) * u.kpc
    profile = dp.HaloProfile(r, TRUTH.enclosed_mass(r)).resample()
    assert_close(np.diff(np.log10(profile.radius.value)), 1 / 35, 1e-9)
    assert_close(profile.enclosed_mass, TRUTH.enclosed_mass(profile.radius), 2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((R, M[::-1]), "enclosed_mass falls from"),
        ((R, -M), "a mass cannot be negative"),
        ((-R, M), r"radius = -0\.2"),
        ((R.value, M), "radius has no unit"),
        ((R, TRUTH.density(R)), "must be convertible to solMass"),
        ((R, M[1:]), "of one length"),
        ((R[:1], M[:1]), "at least 2 points"),
        ((R[:50], M[:50]), "virial radius is not inside the profile"),
        ((R, M, 2 * u.Mpc), "2000 kpc is outside the profile"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        dp.HaloProfile(*arguments)
