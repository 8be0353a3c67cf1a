"""Dark-matter halo profiles from cusps to cores (Dekel et al. 2017), as astropy models."""

from .exceptions import DekelProfWarning
from .models import (
    NFW,
    DekelDouble,
    DekelFlexible,
    DekelZhao,
    Einasto,
    GeneralizedNFW,
    HaloModel,
    Zhao,
)
from .version import __version__
from .virial import PAPER_COSMOLOGY
from .data import *
from .fitting import *
from .dynamics import *
