"""Values that Dekel et al. (2017) and Freundlich et al. (2020) publish."""

import csv
from decimal import Decimal
from itertools import product

import astropy.units as u
import numpy as np
import pytest
from helpers import FIXTURES, MASS, assert_close

import dekelprof as dp

FITS = list(csv.DictReader((FIXTURES / "paper_fits.csv").read_text().splitlines()))


def before_rounding(text):
    """The least and the greatest number that are printed so."""
    half = 10.0 ** Decimal(text).as_tuple().exponent / 2
    return float(text) - half, float(text) + half


def test_the_tables_are_complete():
    assert len(FITS) == 72


@pytest.mark.parametrize("row", FITS, ids=lambda row: f"{row['model']}-{row['halo']}-w{row['w']}")
def test_tables(row):
    """Everything is rounded, and c_max was read off a grid of 1/35 dex, which is 3.4%."""
    cls = {"a": dp.DekelFlexible, "b": dp.DekelZhao, "c": dp.DekelDouble}[row["model"][0]]
    ranges = [
        before_rounding(row[key]) for key in ("c", "c_outer", "alpha", "gamma_bar") if row[key]
    ]
    corners = cls(MASS, *np.transpose(list(product(*ranges))), beta=int(row["model"][1]))
    for name, factor in (("s1", 1), ("s2", 1), ("c_max", 1.034)):
        values, (least, greatest) = getattr(corners, name), before_rounding(row[name])
        assert values.min() / factor <= greatest, name
        assert values.max() * factor >= least, name


@pytest.mark.parametrize(
    ("s1", "beta", "alpha", "c"),
    [(1, 1, 0.94, 1.9), (1, 2, 0.30, 8.2), (0, 1, -0.16, 3.5), (0, 2, -2.5, 48)],
)
def test_worked_examples(s1, beta, alpha, c):
    model = dp.DekelZhao.from_slopes(MASS, s1, 2.3, beta)
    assert float(f"{model.alpha.value:.2g}") == alpha
    assert float(f"{model.concentration.value:.2g}") == c
    again = dp.DekelZhao.from_inner_slope(MASS, s1, model.c_max, beta)
    assert_close(again.parameters, model.parameters, 1e-10)


@pytest.mark.parametrize(
    ("slope", "alpha", "c"), [(1, 0.4059223, 5.6468525), (0, -2.1819062, 38.862976)]
)
def test_freundlich_conventions(slope, alpha, c):
    model = dp.DekelZhao.from_freundlich(MASS, slope, 5)
    assert_close(model.parameters[1:], [c, alpha], 2e-7)
    assert_close(model.density_slope(0.01 * model.virial_radius), slope, 0, 1e-12)
    assert_close(model.c_max, 5 / 2.25, 1e-12)


def test_stellar_mass_relation():
    mass, stars = 1e11 * u.Msun, 3e8 * u.Msun
    model = dp.DekelZhao.from_stellar_mass(mass, stars)
    assert model.mass_definition == "vir"
    assert_close(model.density_slope(0.01 * model.virial_radius), 0.53, 0, 0.005)
    assert_close(model.virial_radius / model.radius_at_density_slope(2), 10.55, 0, 0.005)
    converted = model.to_mass_definition("200c")
    direct = dp.DekelZhao.from_stellar_mass(converted.mass, stars, mass_definition="200c")
    assert_close(direct.parameters, converted.parameters, 1e-9)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("from_slopes", (2.4, 2.3), r"s1 = 2\.4 and s2 = 2\.3"),
        ("from_slopes", (0, 2.9), "must obey"),
        ("from_slopes", (1, 3), "s2 = 3"),
        ("from_inner_slope", (-2, 10), "s1 = -2 and c_max = 10"),
        ("from_inner_slope", (1, -1), "c_max = -1"),
        ("from_freundlich", (0, 20), "local_slope = 0 and c2 = 20"),
        ("from_stellar_mass", (MASS / 10,), "outside the relation's range"),
        ("from_stellar_mass", (-MASS,), "stellar_mass = -1e"),
    ],
)
def test_profiles_that_do_not_exist(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(dp.DekelZhao, method)(MASS, *arguments)
