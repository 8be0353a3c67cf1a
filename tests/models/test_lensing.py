"""Lensing, against closed forms, direct integrals and peers."""

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import G, c
from astropy.cosmology import FlatLambdaCDM, LambdaCDM
from helpers import KINDS, assert_close, ignoring_warnings, make, optional
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline
from scipy.special import k1, sici

import dekelprof as dp

COSMOLOGY = FlatLambdaCDM(70, 0.3, Ob0=0.05)
LENS = {"redshift": 0.3, "cosmology": COSMOLOGY}
NFW = dp.NFW(1e15 * u.Msun, 4, **LENS)
R = np.geomspace(0.1, 3, 6) * u.Mpc
#: For a lens at 0.3 and a source at 1, from the Friedmann equation.
NEAR, FAR = (
    quad(lambda z: (0.3 * (1 + z) ** 3 + 0.7) ** -0.5, 0, z)[0] * c / COSMOLOGY.H0 for z in (0.3, 1)
)
DISTANCE = NEAR / 1.3
CRITICAL = c**2 / (4 * np.pi * G * DISTANCE * (1 - NEAR / FAR))


def test_nfw_at_its_scale_radius():
    rs = NFW.virial_radius / 4
    column = 4 * NFW.density(rs) * rs / CRITICAL
    kappa, gamma = (factor * column.to_value("") for factor in (2 / 3, 10 / 3 - 4 * np.log(2)))
    for r in (rs, (rs / DISTANCE * u.rad).to(u.arcmin)):
        found = [
            getattr(NFW, name)(r, 1)
            for name in ("convergence", "shear", "reduced_shear", "magnification")
        ]
        assert_close(
            found, [kappa, gamma, gamma / (1 - kappa), 1 / ((1 - kappa) ** 2 - gamma**2)], 1e-8
        )
    assert_close(NFW.deflection(rs, 1), (kappa + gamma) * rs / DISTANCE * u.rad, 1e-8)


def test_a_plummer_lens():
    halo = dp.DekelFlexible(1e14 * u.Msun, 30, 0, 3, 0.5, **LENS)
    a, total = halo.virial_radius / 30, halo.enclosed_mass(np.inf * u.kpc)
    assert_close(halo.shear(R, 1) * CRITICAL, total * R**2 / (np.pi * (a**2 + R**2) ** 2), 1e-8)
    assert_close(
        halo.einstein_radius(1), np.sqrt(total / (np.pi * CRITICAL) - a**2) / DISTANCE * u.rad, 1e-8
    )
    halo.concentration = 1e5
    k = np.array([0.1, 0.5, 0.9]) / (halo.virial_radius / 1e5)
    assert_close(halo.fourier_transform(k), [x * k1(x) for x in (0.1, 0.5, 0.9)], 1e-8)
    halo = dp.DekelFlexible(1e14 * u.Msun, [2, 30], 0, 3, 0.5, **LENS)
    with pytest.warns(dp.DekelProfWarning, match="no Einstein radius"):
        assert list(halo.einstein_radius(1) > 0) == [False, True]


def test_the_transform_of_nfw():
    x = np.geomspace(1e-2, 2e3, 9)
    (si, ci), (far_si, far_ci) = sici(x), sici(5 * x)
    exact = np.sin(x) * (far_si - si) + np.cos(x) * (far_ci - ci) - np.sin(4 * x) / (5 * x)
    assert_close(NFW.fourier_transform(4 * x / NFW.virial_radius), exact / (np.log(5) - 0.8), 1e-8)
    assert NFW.fourier_transform(0 / u.kpc) == 1
    with pytest.raises(ValueError, match="at most 100000"):
        NFW.fourier_transform(1e9 / u.kpc)


def test_sources():
    assert not NFW.reduced_shear(R, 0.2).any()
    assert NFW.einstein_radius(0.3).value == NFW.convergence(0 * u.kpc, 0) == 0
    assert NFW.magnification(R[0], 0.1) == 1
    each = NFW.reduced_shear(R[:, None], np.array([0.1, 0.6, 2]))
    assert_close(NFW.reduced_shear(R, ([0.1, 0.6, 2], [1, 2, 5])), each @ [1, 2, 5] / 8, 1e-12)
    many = np.random.default_rng(0).gamma(3, 0.3, 3000)
    exact = NFW.reduced_shear(R[:, None], many).mean(axis=1)
    assert_close(NFW.reduced_shear(R, (many, np.ones(3000))), exact, 1e-5)
    with pytest.raises(ValueError, match="redshift above 0"):
        dp.NFW(1e15 * u.Msun, 4).shear(R, 1)
    with pytest.raises(ValueError, match="of one length"):
        NFW.shear(R, ([1, 2], [1]))


def test_a_curved_universe():
    halo = dp.NFW(1e15 * u.Msun, 4, redshift=0.3, cosmology=LambdaCDM(70, 0.3, 0))
    near, far = (
        quad(lambda z: (0.3 * (1 + z) ** 3 + 0.7 * (1 + z) ** 2) ** -0.5, 0, z)[0] * 0.7**0.5
        for z in (0.3, 1)
    )
    length = c / COSMOLOGY.H0 / 0.7**0.5 * np.sinh(near) / 1.3 * np.sinh(far - near) / np.sinh(far)
    assert_close(
        halo.convergence(R, 1),
        (halo.surface_density(R) * 4 * np.pi * G * length / c**2).to_value(""),
        1e-8,
    )


@pytest.mark.parametrize("kind", KINDS)
def test_offsets_by_direct_integration(kind):
    halo, d = make(kind, **LENS), 40.0
    logs = np.linspace(-28, 6, 1400)
    table = make_interp_spline(logs, np.log(halo.surface_density(np.exp(logs) * u.kpc).value), 5)

    def column(s):
        return np.exp(table(np.log(s)))

    for r in (15.0, 40.0, 90.0):

        def arc(t, r=r):
            """The mass on the part of a circle about the halo that lies inside the ring."""
            s = np.exp(t)
            return (
                2
                * s
                * s
                * column(s)
                * np.arccos(np.clip((s * s + (d - r) * (d + r)) / (2 * s * d), -1, 1))
            )

        def around(t, r=r):
            return np.exp(t) * column(
                np.sqrt((r - d) ** 2 + 4 * r * d * np.sin(np.exp(t) / 2) ** 2)
            )

        mass = quad(arc, -25, np.log(r + d), points=[np.log(abs(r - d) or 1)], epsrel=1e-9)[0]
        local = quad(around, -30, np.log(np.pi), epsrel=1e-9)[0] / np.pi
        methods = halo.surface_density, halo.projected_mass, halo.excess_surface_density
        found = [method(r * u.kpc, offset=d * u.kpc).value for method in methods]
        assert_close(found[:2], [local, mass], 1e-6)
        assert_close(found[2], mass / (np.pi * r * r) - local, 0, 1e-6 * local)
    assert_close(halo.shear(R, 1, offset=0 * u.kpc), halo.shear(R, 1), 1e-8)
    assert_close(halo.surface_density(0 * u.kpc, offset=d * u.kpc).value, column(d), 1e-8)


@pytest.mark.parametrize("kind", ["nfw", "einasto"])
def test_against_colossus_and_ccl(kind):
    cosmology, ccl = optional("colossus.cosmology.cosmology"), optional("pyccl")
    halo = NFW if kind == "nfw" else dp.Einasto(1e15 * u.Msun, 4, 0.2, **LENS)
    cosmology.setCosmology(
        "flat",
        flat=True,
        H0=70,
        Om0=0.3,
        Ob0=0.05,
        sigma8=0.8,
        ns=1,
        relspecies=False,
        persistence="",
    )
    settings = {"M": 0.7e15, "c": 4, "z": 0.3, "mdef": "200c"}
    with ignoring_warnings(Warning):
        if kind == "nfw":
            theirs = optional("colossus.halo.profile_nfw").NFWProfile(**settings)
        else:
            theirs = optional("colossus.halo.profile_einasto").EinastoProfile(**settings, alpha=0.2)
        excess = theirs.deltaSigma(
            700 * R.value, interpolate=False, interpolate_surface_density=True
        )
    assert_close(halo.shear(R, 1), (0.7 * excess * u.Msun / u.kpc**2 / CRITICAL).to_value(""), 5e-4)

    common = {
        "mass_def": "200c",
        "concentration": ccl.halos.ConcentrationConstant(4),
        "truncated": False,
    }
    if kind == "nfw":
        theirs = ccl.halos.HaloProfileNFW(
            **common, projected_analytic=True, cumul2d_analytic=True, fourier_analytic=False
        )
    else:
        theirs = ccl.halos.HaloProfileEinasto(**common, alpha=0.2, projected_quad=True)
    background = ccl.Cosmology(Omega_c=0.25, Omega_b=0.05, h=0.7, sigma8=0.8, n_s=1)
    kappa = theirs.convergence(background, 1.3 * R.value, 1e15, a_lens=1 / 1.3, a_source=0.5)
    assert_close(halo.convergence(R, 1), kappa, 1e-3)
