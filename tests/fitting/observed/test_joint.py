"""A new kind of observation needs a likelihood, and nothing else."""

import astropy.units as u
import numpy as np
import pytest
from helpers import KMS, assert_close, optional

import dekelprof as dp
from dekelprof.fitting.observed.likelihood import Likelihood, Nuisance

TRUTH = dp.NFW(3e11 * u.Msun, 9)
R = np.linspace(1, 8, 10) * u.kpc
CURVE = dp.RotationCurve(R, TRUTH.circular_velocity(R), 4 * KMS)


class Satellites(Likelihood):
    """Masses inside some radii, to 2%, which share a bias that is known to 3%."""

    kind = "satellites"

    def __init__(self):
        self.radius, self.size = np.geomspace(20, 150, 6), 6
        self.log_mass = np.log(TRUTH.enclosed_mass(self.radius * u.kpc).value)
        self.nuisance = {"bias": Nuisance(0, (-1, 1), 0.03)}

    def residuals(self, haloes, values):
        return (self.log_mass - np.log(haloes.enclosed_mass(self.radius)) - values["bias"]) / 0.02


def test_peak_and_errors():
    result = dp.fit_observations(Satellites(), "nfw", priors=None)
    assert_close(result.model.parameters, TRUTH.parameters, 1e-5)
    assert_close(result.errors["bias"], 0.03, 0.01)
    assert 0.03 < result.errors["mass"] / TRUTH.mass.quantity < 0.05


def test_posterior():
    optional("emcee")
    low, _, high = dp.fit_observations(Satellites(), "nfw").sample(seed=1).interval("bias")
    assert_close([low, high], [-0.03, 0.03], 0, 0.005)


def test_a_joint_fit():
    alone, joint = (dp.fit_observations(data, "nfw") for data in (CURVE, [CURVE, Satellites()]))
    assert isinstance(alone, dp.CurveFit)
    assert list(joint.chi2_parts) == ["curve", "satellites"]
    assert joint.errors["mass"] < alone.errors["mass"] / 4
    assert_close(joint.model.parameters, TRUTH.parameters, 0.01)


def test_two_halves_of_a_curve_are_the_whole():
    halves = [dp.RotationCurve(R[i::2], CURVE.velocity[i::2], 4 * KMS) for i in (0, 1)]
    joint, whole = dp.fit_observations(halves), dp.fit_rotation_curve(CURVE)
    assert_close(
        [joint.s1, joint.errors["s1"], joint.chi2], [whole.s1, whole.errors["s1"], whole.chi2], 1e-3
    )
    assert joint.derived["curve2_outer_mass"] > joint.derived["curve1_outer_mass"]


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        ([], {}, "is empty"),
        ([CURVE, CURVE], {}, "twice"),
        (Satellites(), {"fit_distance": True}, "none of the data"),
    ],
)
def test_bad_input(data, keywords, message):
    with pytest.raises(ValueError, match=message):
        dp.fit_observations(data, **keywords)
