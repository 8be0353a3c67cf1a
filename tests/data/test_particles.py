import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from helpers import MASS, assert_close, ignoring_warnings, make, optional, positions_of

import dekelprof as dp

TRUTH = make("b2")
POSITIONS, EACH = positions_of(TRUTH, 200_000)
ORIGIN = np.zeros(3) * u.kpc
measure = dp.HaloProfile.from_particles


def test_counts_on_the_papers_grid():
    masses = np.random.default_rng(0).uniform(0.5, 1.5, len(POSITIONS)) * EACH
    profile = measure(POSITIONS, masses, ORIGIN)
    distance = np.linalg.norm(POSITIONS, axis=1)
    assert_close(profile.enclosed_mass, [masses[distance < r].sum() for r in profile.radius], 1e-10)
    steps = 35 * np.log10(profile.radius / profile.virial_radius)
    assert_close(steps, steps.round(), 0, 1e-9)
    assert_close(profile.virial_mass, MASS, 3e-3)


@pytest.mark.parametrize("shift", [0.02, 0.05, 0.2])
def test_a_given_centre_off_the_peak_is_flagged(shift):
    center = [[0, shift, 0]] * TRUTH.virial_radius
    with ignoring_warnings():
        assert "off_center" in measure(POSITIONS, EACH, center[0]).flags
        (row,) = dp.measure_haloes(POSITIONS, EACH, center)
    assert "off_center" in row["flags"]
    offsets = ((POSITIONS - center) / row["virial_radius"]).to_value("")
    inside = offsets[np.linalg.norm(offsets, axis=1) < 1]
    assert row["offset"] == pytest.approx(np.linalg.norm(inside.mean(axis=0)), rel=1e-5)


@pytest.mark.parametrize("kind", ["b2", "a2"])
@pytest.mark.parametrize("count", [2000, 200_000])
def test_a_true_centre_is_not(kind, count):
    with ignoring_warnings():
        assert "off_center" not in measure(*positions_of(make(kind), count), ORIGIN).flags


def test_float32_far_from_the_origin_across_a_boundary():
    box, center = 50 * u.Mpc, [49.99, 0.002, 30] * u.Mpc
    positions = ((center + POSITIONS) % box).astype(np.float32)
    profile = measure(positions, EACH, box_size=box)
    assert_close(profile.center % box, center, 0, 0.15 * u.kpc)
    result = dp.fit_profile(profile)
    assert_close([result.s1, result.c_max], [TRUTH.s1, TRUTH.c_max], 0.01)


@pytest.mark.parametrize(("kind", "tolerance"), [("b2", 0.15), ("a2", 0.5)])
def test_a_neighbour_does_not_move_the_centre(kind, tolerance):
    main, each = positions_of(make(kind), 100_000)
    other, _ = positions_of(dp.NFW(MASS / 2, 4), 60_000, seed=1)
    profile = measure(np.vstack([main, other + [300, 0, 0] * u.kpc]), each)
    assert_close(profile.center, ORIGIN, 0, tolerance * u.kpc)


@pytest.mark.parametrize("shift", [(0, 0, 0), (0.199, 0.001, 0.1), (0.05, 0.13, 0.0)])
def test_a_real_halo_is_centred(data, shift):
    with optional("h5py").File(data / "particles" / "dm_halo.h5py") as file:
        positions = (file["Coordinates"][:] + np.float32(shift)) % np.float32(0.2)
    arguments = {"box_size": 0.2 * u.Mpc, "virial_radius": 50 * u.kpc}
    profile = measure(positions * u.Mpc, 1e5 * u.Msun, **arguments)
    offset = (profile.center.to_value(u.Mpc) - shift + 0.1) % 0.2 - 0.1
    assert np.linalg.norm(offset) < 2e-4


def test_nothing_of_the_inputs_size_is_allocated():
    positions = np.tile(POSITIONS.astype(np.float32), (20, 1))
    tracemalloc.start()
    measure(positions, EACH / 20, ORIGIN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(positions)  # in bytes


def test_too_few_particles_are_reported():
    profile = measure(POSITIONS[::50], 50 * EACH, ORIGIN)
    with pytest.warns(dp.DekelProfWarning, match=r"only \d+ particles .* start radial_range at"):
        dp.fit_profile(profile)


def test_missing_particles_are_counted():
    positions = POSITIONS.copy()
    positions[:7, 1] = np.nan
    with pytest.warns(dp.DekelProfWarning, match="dropped 7 of 200000"):
        assert_close(measure(positions, EACH).virial_mass, MASS, 1e-3)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((POSITIONS.T, EACH), {}, r"shape \(n, 3\)"),
        ((POSITIONS.value, EACH), {}, "positions has no unit"),
        ((POSITIONS, [1, 2] * u.Msun), {}, "one for each"),
        ((POSITIONS, -EACH), {}, "cannot be negative"),
        ((POSITIONS, EACH, ORIGIN[:2]), {}, "three finite lengths"),
        ((POSITIONS, EACH * 1e-12, ORIGIN), {}, "nowhere reaches"),
        ((POSITIONS, EACH), {"box_size": 0.1 * u.Mpc}, "over half of box_size"),
    ],
)
def test_bad_input(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        measure(*arguments, **keywords)
