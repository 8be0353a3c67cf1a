"""What a fit to observations assumes before it sees the data."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np

from ..._typing import Real
from ...shapes import relations
from ...units import MASS, check, to_positive, to_value
from ...virial import Virial

Normal: TypeAlias = tuple[Any, float]
HALO_PRIORS = ("mass", "c_max", "s1", "gamma_bar", "concentration_ratio")
_LINEAR = ("s1", "gamma_bar")
#: The scatter of the concentration-mass relation, in dex.
_DUTTON_SCATTER = 0.11


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors for `fit_observations`, each a pair (centre, width) or `None` to drop it.

    The two slopes are normal. The others are log-normal, with the width in dex.

    Parameters
    ----------
    mass : pair, optional
        The virial mass.
    c_max : pair or "dutton14", optional
        Rv / r_max. With ``"dutton14"`` it follows the mass, as that of an NFW halo on the
        relation of Dutton & Macciò (2014) does, within 0.11 dex.
    s1 : pair, optional
        The slope of the mean density at 0.015 Rv, in models in which it is free.
    gamma_bar : pair, optional
        The outer slope of models a.
    concentration_ratio : pair, optional
        The inner over the outer concentration of models c.
    disk, bulge : pair, optional
        The mass-to-light ratios. A width of 0 fixes one.

    Examples
    --------
    >>> priors = dp.Priors(mass=(1e11 * u.Msun, 0.3), c_max="dutton14", s1=None)
    >>> priors.disk
    (0.5, 0.1)
    """

    mass: Normal | None = (2e11 * MASS, 1.5)
    c_max: Normal | str | None = (5.0, 0.3)
    s1: Normal | None = (1.0, 0.6)
    gamma_bar: Normal | None = (2.8, 0.3)
    concentration_ratio: Normal | None = (5.0, 0.5)
    disk: Normal | None = (0.5, 0.1)
    bulge: Normal | None = (0.7, 0.1)

    def __post_init__(self) -> None:
        for field in fields(self):
            name, prior = field.name, getattr(self, field.name)
            if prior is None or (
                name == "c_max" and isinstance(prior, str) and prior == "dutton14"
            ):
                continue
            if not isinstance(prior, tuple | list) or len(prior) != 2:
                raise ValueError(f"the prior {name} = {prior!r} must be (centre, width) or None")
            centre, width = normal(self, name) or (0, 0)
            check(np.isfinite(centre), f"the centre of {name}", centre, "it must be finite")
            allowed = width > 0 or (width == 0 and name in ("disk", "bulge"))
            check(
                allowed and width < np.inf,
                f"the width of {name}",
                float(prior[1]),
                "it must be positive and finite",
            )


def normal(priors: Priors, name: str) -> tuple[float, float] | None:
    """The centre and width of a prior, in the natural logarithm unless it is of a slope."""
    if not isinstance(prior := getattr(priors, name), tuple | list):
        return None
    centre, width = prior
    width = to_value(width, u.dex if hasattr(width, "unit") else u.one, name).item()
    if name in _LINEAR:
        return float(centre), width
    unit = MASS if name == "mass" else u.one
    return np.log(to_positive(centre, unit, f"the centre of {name}")), width * np.log(10)


def describe_priors(priors: Priors) -> dict[str, str]:
    """The priors, as a table records them."""
    described = {}
    for field in fields(priors):
        text = prior = getattr(priors, field.name)
        if isinstance(prior, tuple | list):
            text = f"{prior[0]:g} +- {prior[1]:g}{'' if field.name in _LINEAR else ' dex'}"
        described[f"prior_{field.name}"] = text or "none"
    return described


def without_halo_priors(priors: Priors) -> Priors:
    """Only those on the mass-to-light ratios."""
    return replace(priors, **dict.fromkeys(HALO_PRIORS))


def dutton_c_max(mass: Real, virial: Virial) -> tuple[Real, float]:
    """The centre and width of ln c_max on the concentration-mass relation."""
    if virial.mass_definition not in ("200c", "vir"):
        raise ValueError(
            f"the prior 'dutton14' is not calibrated for mass_definition = "
            f"{virial.mass_definition!r}; use '200c' or 'vir'"
        )
    c = relations.dutton_maccio(mass * virial.hubble, virial.redshift, virial.mass_definition)
    return np.log(c / relations.NFW_PEAK), _DUTTON_SCATTER * np.log(10)
