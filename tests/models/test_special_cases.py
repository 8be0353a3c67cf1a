"""Where models meet each other, and where a quantity stops existing."""

import astropy.units as u
import mpmath as mp
import numpy as np
import pytest
from astropy.constants import G
from astropy.modeling import models
from astropy.modeling.fitting import DogBoxLSQFitter, LevMarLSQFitter, LMLSQFitter, TRFLSQFitter
from helpers import MASS, assert_close, make

import dekelprof as dp
from dekelprof.models.quantities import QUANTITIES

R = np.geomspace(0.1, 2000, 15) * u.kpc


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (dp.DekelFlexible(MASS, 7, 0.6, 3, beta=1), dp.DekelZhao(MASS, 7, 0.6, beta=1)),
        (dp.DekelDouble(MASS, 30, 30, -1), dp.DekelZhao(MASS, 30, -1)),
        (dp.Zhao(MASS, 30, 1.25, 2, 3.5), dp.DekelZhao(MASS, 30, 1.25)),
        (dp.GeneralizedNFW(MASS, 9, 1), dp.NFW(MASS, 9)),
    ],
)
@pytest.mark.parametrize("name", QUANTITIES)
def test_same_halo(one, other, name):
    assert_close(getattr(one, name)(R), getattr(other, name)(R), 1e-10)


def test_nfw_is_astropys():
    ours = dp.NFW(MASS, 10, redshift=0.6)
    theirs = models.NFW(MASS, 10, 0.6, ("critical", 200), dp.PAPER_COSMOLOGY)
    assert_close(ours(R), theirs(R), 1e-11)
    assert_close(ours.circular_velocity(R), theirs.circular_velocity(R), 1e-9)
    assert_close(ours.virial_radius, theirs.r_virial, 1e-12)


def test_hernquist_at_the_centre():
    model = dp.DekelZhao(MASS, 10, 1, beta=1)
    assert_close(model.potential(0 * u.kpc), -G * 1.21 * MASS / (model.virial_radius / 10), 1e-12)
    assert model.density(0 * u.kpc).value == np.inf
    assert model.radius_at_mass(0 * MASS).value == 0


def test_the_doubles_components_add_up():
    model = make("c1")
    model.alpha, model.concentration_outer, model.beta, model.inner_fraction = 0.2, 3, 2, 0.4
    inner, outer = (dp.DekelZhao(MASS, c, 0.2)(R) for c in (23.2, 3))
    assert_close(model[0](R), 0.4 * inner, 1e-12)
    assert_close(model[1](R), 0.6 * outer, 1e-12)
    assert_close(model(R), 0.4 * inner + 0.6 * outer, 1e-12)
    model.quantity = "circular_velocity"
    assert_close(model(R), np.hypot(model[0](R), model[1](R)), 1e-12)


def test_the_higher_of_two_peaks_is_the_maximum():
    model = dp.DekelDouble(MASS, 3000, 2, 0, beta=1, inner_fraction=0.01)
    speeds = model.circular_velocity(np.geomspace(0.01, 2000, 30_000) * u.kpc)
    assert_close(model.v_max, speeds.max(), 1e-7)


@pytest.mark.parametrize("kind", ["b2", "c1"])
def test_a_sum_with_another_model(kind):
    halo, gas = make(kind), dp.Einasto(MASS / 20, 40, 1)
    assert_close((halo + gas)(R), halo(R) + gas(R), 1e-12)
    with pytest.raises(u.UnitsError, match="give the radii in 'kpc'"):
        LevMarLSQFitter()(halo + gas, R, halo(R).to(u.Msun / u.pc**3))
    for name in gas.param_names:
        getattr(gas, name).fixed = True
    data, start = halo(R) + gas(R), make(kind, 1.2 * MASS) + gas
    fitted = LevMarLSQFitter()(start, R, data, weights=1 / data.value)
    assert_close(fitted(R), data, 1e-6)


@pytest.mark.parametrize("kind", ["b2", "c1"])
@pytest.mark.parametrize("fitter", [DogBoxLSQFitter, LMLSQFitter, TRFLSQFitter])
def test_astropys_other_fitters(kind, fitter):
    data = u.Dex(make(kind)(R).to(u.g / u.cm**3))
    fitted = fitter()(make(kind, 2 * MASS), R.to(u.pc), data)
    assert_close(fitted(R), make(kind)(R), 1e-6)


def test_bounds_on_the_mass_are_converted():
    model = make("b2", bounds={"mass": (None, MASS.to(u.kg))})
    assert model.mass.bounds[1] == pytest.approx(1e12)


def test_negative_density_is_reported():
    model = dp.DekelFlexible(MASS, 10, 1, 3.5, beta=1)
    start = 0.4 * model.virial_radius  # x = (3 - alpha) / (gamma_bar - 3)
    assert model.density(0.99 * start).value > 0
    with pytest.warns(dp.DekelProfWarning, match=f"negative beyond {start.value:.4g} kpc"):
        assert model.density(1.01 * start).value < 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dp.DekelZhao(MASS, 10, 3), "alpha = 3 .* below 3"),
        (lambda: dp.DekelZhao(MASS, np.nan, 1), "concentration = nan"),
        (lambda: dp.DekelZhao(MASS, 10, 1, beta=1.5), "use DekelFlexible"),
        (lambda: dp.DekelDouble(MASS, 10, 2, 1, inner_fraction=1.2), "between 0 and 1"),
        (lambda: dp.DekelFlexible(MASS, 10, 1, 2).potential(R), "pass a truncation_radius"),
        (lambda: dp.DekelFlexible(MASS, 10, 1, 3.2).velocity_dispersion(R), "gamma_bar <= 3"),
        (lambda: dp.DekelFlexible(MASS, 10, 0, 0.9).surface_density(R), "diverges"),
        (lambda: dp.DekelZhao(MASS, 10, 1, 1).radius_at_mass(2 * MASS), r"1\.21e\+12 far out"),
        (lambda: dp.DekelZhao(MASS, 10, -1).to_mass_definition("1e9c"), "nowhere"),
    ],
)
def test_what_does_not_exist_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_nfw_projections_beside_their_removable_singularity():
    halo = dp.NFW(1e12 * u.Msun, 10)
    rs = halo.virial_radius / 10
    for x in (1e-9, 1e-3, 0.9, 1 - 1e-5, 1 - 1e-12, 1 + 1e-12, 1 + 1e-3, 1.1, 1e4):
        with mp.workdps(60):
            y = mp.mpf(x)
            bend = (mp.acos(1 / y) / mp.sqrt(y * y - 1)).real
            local, mean = 2 * (1 - bend) / (y * y - 1), 4 * (bend + mp.log(y / 2)) / y**2
            expected = np.array([local, mean - local], float) * 4 * halo.density(rs) * rs
        assert_close(
            u.Quantity([halo.surface_density(x * rs), halo.excess_surface_density(x * rs)]),
            expected,
            1e-10,
        )
