"""The words for doubts about data or a fit, and what to do about each."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._typing import Array

#: In the order in which they are listed. A catalogue keeps each as the bit of its place.
FLAGS = {
    "several_objects": "the radii repeat or start again with other values; name the column that "
    "tells the objects apart",
    "doubtful_name": "a row's name is missing or unlike its neighbours'; check the column of names",
    "assumed_units": "the file states no units, so Gadget's usual ones are assumed; pass units",
    "unclear_types": "particles that may or may not be dark matter lie inside Rv; pass dark_types",
    "contaminated": "heavy, low-resolution particles lie inside Rv; leave the halo out",
    "subhalo": "the halo lies inside another, and may be stripped; leave it out, or fit its inner "
    "part with a free mass",
    "disturbed": "the centre of mass lies over 0.07 Rv from the centre, as in a merger; leave the "
    "halo out of a relaxed sample",
    "off_center": "the centre is not on the density peak, which mimics a core; give no "
    "center, or pass refine_centers and check that the catalogue is this snapshot's",
    "mass_mismatch": "the profile contradicts the virial mass or radius that was given; check "
    "them, or give only one",
    "ends_inside": "the data end well inside Rv, so the virial values are extrapolated; free the "
    "mass, and trust only the inner profile",
    "starts_outside": "the fit starts outside 0.015 Rv, so s1 is extrapolated; quote a slope "
    "where there are data",
    "few_particles": "under 100 particles lie inside 0.015 Rv, so s1 is mostly noise; quote a "
    "slope further out",
    "unconverged": "s1 is taken inside the converged radius, where relaxation and softening "
    "flatten a cusp; quote a slope further out",
    "assumed_errors": "the data have no errors, so their scatter stands in; give errors, or "
    "distrust chi2 and the fitted errors",
    "foreign_errors": "the errors seem to belong to another quantity; choose the right one",
    "unresolved": "the velocities' errors alone could give their spread, so masses are upper "
    "limits; quote them so",
    "outliers": "some stars are too fast for the fit, as non-members and binaries are; look at the "
    "residuals, and take them out",
    "prior_slope": "the priors set the slope at the half-light radius; do not quote it as measured",
    "prior_mass": "the priors set the mass inside the half-light radius; do not quote it as "
    "measured",
    "two_halo": "the signal runs so far out that neighbouring haloes add to it; pass radial_range",
    "centering": "lensing cannot tell this inner slope from miscentring; quote the mass, and not "
    "s1",
    "redshifts_differ": "the data are not all at the halo's redshift; check that they are of one "
    "halo",
    "tension": "the observations fit far better apart than together; check that they are of one "
    "halo, or try another model",
    "large_change": "a sudden change of over 0.05 Mv, where the response errs by more than 2%; "
    "check it with an N-body run",
    "filled_center": "no orbits give the model's central density, so it was raised; the response "
    "of such a centre is not checked against N-body runs",
    "averaged_disk": "a disc acts as its spherical average, which is not checked against N-body "
    "runs; expect the mean over directions only",
    "poor_fit": "the model is far from the data; check the units and the columns, or try another "
    "model",
}
BIT = {word: 1 << place for place, word in enumerate(FLAGS)}


def ordered(words: Iterable[str]) -> tuple[str, ...]:
    """Each of some flags once, in the order of `FLAGS`."""
    return tuple(sorted(set(words), key=BIT.__getitem__))


def to_bits(conditions: Mapping[str, Any]) -> Array:
    """One integer for each object, from whether each flag applies to it."""
    return np.asarray(sum(np.multiply(holds, BIT[word]) for word, holds in conditions.items()))


def from_bits(bits: Any) -> tuple[str, ...]:
    """The flags of one object."""
    return tuple(word for word, bit in BIT.items() if int(bits) & bit)


def to_column(bits: Array) -> Array:
    """The flags of many objects as a table holds them: joined by commas."""
    distinct, index = np.unique(bits, return_inverse=True)
    return np.array([",".join(from_bits(some)) for some in distinct], str)[index]


def from_column(words: Any) -> Array:
    """The inverse of `to_column`."""
    distinct, index = np.unique(np.asarray(words, str), return_inverse=True)
    return np.array([sum(BIT.get(word, 0) for word in some.split(",")) for some in distinct], int)[
        index
    ]


def suffix(flags: tuple[str, ...]) -> str:
    """The end of a ``repr``."""
    return f", flags={','.join(flags)}" if flags else ""
