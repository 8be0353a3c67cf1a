import astropy.units as u
import numpy as np
import pytest
from helpers import KMS, assert_close

import dekelprof as dp

R, V = [3, 0, 1, 2] * u.kpc, [90, 0, 50, 80] * KMS


def test_points_are_sorted_with_their_errors():
    curve = dp.RotationCurve(R, V, ([3, 9, 1, 2] * KMS, 5 * KMS), gas=-V / 10, bulge=0 * V)
    assert_close(curve.velocity, [50, 80, 90] * KMS, 0)
    assert_close(curve.error, [[1, 2, 3], [5, 5, 5]] * KMS, 0)
    assert_close(curve.gas, [-5, -8, -9] * KMS, 0)
    assert curve.bulge is None


def test_missing_and_negative_points_are_reported():
    with pytest.warns(dp.DekelProfWarning, match="dropped 1 of 4"):
        assert len(dp.RotationCurve(R, V, [1, 1, np.nan, 1] * KMS)) == 2
    with pytest.warns(dp.DekelProfWarning, match="1 of 3 velocities are negative"):
        dp.RotationCurve(R, V * [1, 1, -1, 1])


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((R.value * u.arcsec, V), {}, "pass distance"),
        ((R, V.value), {}, "velocity has no unit"),
        ((R, -V), {}, "give speeds"),
        ((R, V, 0 * KMS), {}, "error = 0"),
        ((R, V), {"inclination": 100 * u.deg}, "at most 90"),
        ((R, V), {"disk": V[1:]}, "disk has shape"),
    ],
)
def test_bad_input(arguments, keywords, message):
    with pytest.raises(ValueError, match=message):
        dp.RotationCurve(*arguments, **keywords)
