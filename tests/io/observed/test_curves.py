import astropy.units as u
import numpy as np
import pytest
from helpers import KMS, assert_close, ignoring_warnings, write
from public_data import sparc

import dekelprof as dp

ROTMOD = """# Distance = 10.0 Mpc
# Rad\tVobs\terrV\tVgas\tVdisk\tVbul\tSBdisk\tSBbul
# kpc\tkm/s\tkm/s\tkm/s\tkm/s\tkm/s\tL/pc^2\tL/pc^2
1.00\t40.0\t4.0\t-3.0\t30.0\t0.00\t90.0\t0.00
2.50\t70.5\t2.0\t12.0\t45.0\t0.00\t30.0\t0.00
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", [ROTMOD, ROTMOD.replace(".", ",").replace("\n", "\r\n")])
def test_sparcs_layout(text, encoding):
    curve = dp.read_rotation_curve(write("Mock1_rotmod.dat", text, encoding))
    assert (curve.name, curve.distance, curve.bulge) == ("Mock1", 10 * u.Mpc, None)
    assert_close(curve.radius, [1, 2.5] * u.kpc, 0)
    found = [curve.velocity, curve.error, curve.gas, curve.disk]
    assert_close(found, [[40, 70.5], [4, 2], [-3, 12], [30, 45]] * KMS, 0)


def test_another_distance_rescales_the_curve():
    listed = write("listed.csv", "Galaxy,D [Mpc],e_D [Mpc],Inc [deg]\nMOCK 001,40,2,55\n")
    curve = dp.read_rotation_curve(write("Mock1_rotmod.dat", ROTMOD), properties=listed)
    assert curve.inclination == 55 * u.deg
    assert_close(curve.radius, [4, 10] * u.kpc, 1e-12)
    assert_close([curve.disk, curve.velocity], [[60, 90], [40, 70.5]] * KMS, 1e-12)


def test_barolos_layout():
    header = "#RAD(Kpc) RAD(arcs) VROT(km/s) INC(deg) SIG(E20) E_VROT1 E_VROT2\n"
    path = write("rings.txt", header + "1 20 50 30 1 -2 3\n2 40 80 30 1 -4 5\n")
    curve = dp.read_rotation_curve(path)
    assert_close(curve.radius, [1, 2] * u.kpc, 0)
    assert_close(curve.error, [[2, 4], [3, 5]] * KMS, 0)
    moved = dp.read_rotation_curve(path, distance=5 * u.Mpc, inclination=90 * u.deg)
    assert_close(moved.radius, np.radians([20, 40]) / 3600 * 5 * u.Mpc, 1e-12)
    assert_close(moved.velocity, [25, 40] * KMS, 1e-12)


def test_one_bad_galaxy_costs_only_itself():
    path = write("survey.csv", "name,r_kpc,v_kms\nA,1,40\nB,1,-9\nA,2,60\nB,3,-15\n")
    with pytest.warns(dp.DekelProfWarning, match="left out 'B'"):
        (curve,) = dp.read_rotation_curves(path)
    assert_close(curve.velocity, [40, 60] * KMS, 0)


def test_real_files(data):
    curves = sparc(data)
    assert len(curves) == 175
    assert sum(c.gas is not None and c.gas.min().value < 0 for c in curves.values()) == 48
    assert (curves["NGC2403"].distance, curves["NGC2403"].inclination) == (3.16 * u.Mpc, 63 * u.deg)
    units = {"radius": "kpc", "velocity": "km/s"}
    milky_way = dp.read_rotation_curve(data / "curves/Eilers2019-circ-velocity.txt", units=units)
    assert milky_way.error.shape == (2, 38)
    with ignoring_warnings():
        rings = dp.read_rotation_curve(data / "curves/ringlog2.txt")
        survey = dp.read_rotation_curve(
            data / "curves/rf_CO_natv.csv", "UGC10043", distance=31 * u.Mpc
        )
        assert {dp.fit_rotation_curve(c).status for c in (milky_way, rings, survey)} == {"ok"}
