"""Whether some observations can be of one halo."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from scipy.special import chdtrc

from ..._typing import Array
from ...data.lensing import LensingProfile, lens_of
from ...virial import Virial
from .joint import LogPosterior
from .peak import find_peak

#: Redshifts that differ by more change a virial radius by over 2%.
_SAME_REDSHIFT = 0.05
#: Three sigma.
_BY_CHANCE = 0.003
_HUBBLE_DISTANCE = 2997.92458 * u.Mpc


def definition_for(data: Sequence[Any], usual: Virial, **given: Any) -> Virial:
    """That which is ``given``; or else the lenses' redshift and cosmology, or else the
    ``usual``."""
    lenses = [lens_of(one) for one in data if isinstance(one, LensingProfile)]
    values = {name: value for name, value in given.items() if value is not None}
    if lenses:
        values.setdefault("redshift", float(np.mean([lens.virial.redshift for lens in lenses])))
        if (own := lenses[0].virial.cosmology) is not Virial().cosmology:
            values.setdefault("cosmology", own)
    virial = replace(usual, **values).for_one("a fit")
    for own in (lens.virial.cosmology for lens in lenses if lens.is_converted):
        if not np.allclose([own.h, own.Om0], [virial.hubble, virial.cosmology.Om0], 1e-6, 0):
            raise ValueError(
                f"the lensing profile was made physical with h = {own.h:.4g} and Om0 = "
                f"{own.Om0:.4g}, "
                "but the fit has another cosmology; give the profile that cosmology too"
            )
    return virial


def redshifts_differ(data: Sequence[Any], virial: Virial) -> bool:
    """Whether a lens, or a galaxy beside one, is not at the halo's redshift."""
    redshifts = [one.redshift for one in data if isinstance(one, LensingProfile)]
    if redshifts:
        distances = (getattr(one, "distance", None) for one in data)
        redshifts += [
            float(d * virial.hubble / _HUBBLE_DISTANCE) for d in distances if d is not None
        ]
    return bool(np.ptp([*redshifts, virial.redshift]) > _SAME_REDSHIFT)


def in_tension(joint: LogPosterior, peak: Array) -> bool:
    """Whether the observations fit much better each with a halo of its own."""
    if len(joint.likelihoods) < 2:
        return False
    gain = joint.data_cost(peak)[0]
    for likelihood in joint.likelihoods:
        alone = LogPosterior([likelihood], joint.space, joint.priors, joint.virial)
        gain -= alone.data_cost(find_peak(alone).x)[0]
    freedom = len(joint.space.names) * (len(joint.likelihoods) - 1)
    return bool(chdtrc(freedom, max(gain, 0)) < _BY_CHANCE)
