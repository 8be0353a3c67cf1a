"""The formulas against quadrature of their definitions."""

import astropy.units as u
import exact
import mpmath as mp
import numpy as np
import pytest
from astropy.table import Table
from helpers import FIXTURES, KINDS, MASS, assert_close, ignoring_warnings, in_virial_units, make
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dekelprof as dp

REFERENCE = Table.read(FIXTURES / "profile_values.csv", fast_reader=False).filled(np.nan)
REFERENCE["c_outer"][np.isnan(REFERENCE["c_outer"])] = 0
HALOES = list(REFERENCE.group_by(["c", "c_outer", "alpha", "beta", "gamma_bar"]).groups)


@pytest.mark.parametrize("rows", HALOES, ids=lambda rows: "_".join(map(str, tuple(rows[0])[:5])))
def test_reference_values(rows):
    """The table is from 30-digit quadrature, with G = Mv = Rv = 1."""
    c, c_outer, alpha, beta, gamma_bar = tuple(rows[0])[:5]
    models = [dp.DekelFlexible(MASS, c, alpha, gamma_bar, beta)]
    if c_outer:
        models = [dp.DekelDouble(MASS, c, c_outer, alpha, beta)]
    elif gamma_bar == 3 and beta == int(beta):
        models.append(dp.DekelZhao(MASS, c, alpha, beta))
    for model in models:
        with ignoring_warnings():
            for name, rtol in (("enclosed_mass", 1e-11), ("density", 1e-11), ("potential", 1e-10)):
                assert_close(in_virial_units(model, name, rows["r"]), rows[name], rtol)
        if gamma_bar <= 3:
            dispersion = in_virial_units(model, "velocity_dispersion", rows["r"])
            assert_close(dispersion**2, rows["dispersion_squared"], 1e-10)


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


#: The paper's sums have their poles at multiples of 1/4.
POLES = st.builds(
    lambda quarters, offset: quarters / 4 + offset,
    st.integers(0, 11),
    st.sampled_from([0, 1e-9, -1e-9, 1e-12, -1e-15]),
)
ALPHAS = st.one_of(POLES, st.floats(-3, 2.999), st.floats(-300, -3))
CONCENTRATIONS, RADII, BETAS = decades(-1, 6), decades(-6, 4), st.sampled_from([1, 2, 3])
INTRINSIC = {
    "enclosed_mass": "mass",
    "density": "density",
    "potential": "potential",
    "velocity_dispersion": "dispersion",
}
PROJECTED = ("surface_density", "projected_mass", "excess_surface_density")


def seeded(count):
    return settings(max_examples=count, derandomize=True, database=None, deadline=None)


def compare(model, truth, y, names=INTRINSIC, rtol=1e-10):
    for name in names:
        expected = getattr(truth, INTRINSIC.get(name, name))(mp.mpf(y))
        if 1e-280 < abs(expected) < 1e280:
            found = in_virial_units(model, name, y)
            assert found == pytest.approx(float(expected), rel=rtol, abs=0), name


@seeded(40)
@given(CONCENTRATIONS, ALPHAS, BETAS, st.just(3) | st.floats(2.5, 3), RADII)
@example(238, -5.6, 2, 3, 10)
@example(1.7e5, -56, 2, 3, 0.1)
@example(1e6, -300, 2, 3, 1e-6)
@example(0.1, -300, 1, 3, 1e4)
def test_single_profiles(c, alpha, beta, gamma_bar, y):
    model = dp.DekelFlexible(MASS, c, alpha, gamma_bar, beta)
    compare(model, exact.Dekel(c, alpha, beta, gamma_bar), y)


@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize("quarters", range(4, 12))
def test_every_pole(beta, quarters):
    for offset in (0, 1e-9 * (-1) ** quarters):
        alpha = quarters / 4 + offset
        compare(dp.DekelZhao(MASS, 10, alpha, beta), exact.Dekel(10, alpha, beta), 0.003)


@seeded(12)
@given(CONCENTRATIONS, CONCENTRATIONS, ALPHAS, BETAS, RADII)
def test_double_profiles(inner, outer, alpha, beta, y):
    model = dp.DekelDouble(MASS, inner, outer, alpha, beta)
    compare(model, exact.Double(inner, outer, alpha, beta, 0.33), y)


@seeded(6)
@given(decades(-1, 3), POLES, st.sampled_from([1, 2]), st.integers(0, 3), RADII)
def test_the_appendix_family(c, alpha, n, k, y):
    compare(dp.Zhao(MASS, c, alpha, n, 3 + k / n), exact.Zhao(c, alpha, n, 3 + k / n), y)


@seeded(6)
@given(decades(0, 2), st.floats(0.1, 1), decades(-6, 1))
def test_einasto(c, nu, y):
    compare(dp.Einasto(MASS, c, nu), exact.Einasto(c, nu), y)


@seeded(10)
@given(CONCENTRATIONS, ALPHAS, BETAS, RADII)
def test_projection(c, alpha, beta, y):
    model, truth = dp.DekelZhao(MASS, c, alpha, beta), exact.Dekel(c, alpha, beta)
    compare(model, truth, y, PROJECTED[:2], 1e-8)
    with mp.workdps(35):  # the excess is a difference, which cancels in a core
        compare(model, truth, y, PROJECTED[2:], 1e-8)


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        ("a2", exact.Dekel(442, -5.2, 2, 2.9)),
        ("c1", exact.Double(23.2, 5.7, -0.9, 1, 0.33)),
        ("zhao", exact.Zhao(9, 0.7, 2, 4.5)),
        ("einasto", exact.Einasto(8, 0.2)),
    ],
)
def test_projection_anisotropy_and_truncation(kind, truth):
    model = make(kind)
    compare(model, truth, 0.02, PROJECTED, 1e-8)
    dispersion = in_virial_units(model, "velocity_dispersion", 0.05, 0.4)
    assert_close(dispersion, float(truth.dispersion(mp.mpf(0.05), mp.mpf(0.4))), 1e-10)
    potential = in_virial_units(model, "potential", 0.05, 2 * model.virial_radius)
    assert_close(potential, float(truth.potential(mp.mpf(0.05), mp.mpf(2))), 1e-10)


def test_truncated_potential_with_a_shallow_outer_slope():
    model = dp.DekelFlexible(MASS, 20, 0.5, 1.8)
    expected = exact.Dekel(20, 0.5, 2, 1.8).potential(mp.mpf(0.01), mp.mpf(1))
    found = in_virial_units(model, "potential", 0.01, model.virial_radius)
    assert_close(found, float(expected), 1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["density", "potential", "velocity_dispersion", "density_slope"])
def test_long_arrays_equal_short_ones(kind, name):
    """Long arrays go through a look-up table."""
    r = 10 ** np.random.default_rng(1).uniform(-2, 3, 120_000) * u.kpc
    r[:4] = [0, np.inf, 1e-9, 1e6] * u.kpc
    function = getattr(make(kind), name)
    assert_close(function(r)[:300], function(r[:300]), 1e-11)
