"""The mathematics of the profiles, on plain floats with G = Mv = Rv = 1.

Throughout, ``y`` is r/Rv, ``t`` is ln y, and densities are in units of the mean
density inside Rv. Working in logarithms keeps real fits, which reach c = 1e5 with
alpha = -60, within the range of a float.
"""

from .base import INNER_RADIUS, Shape
from .dekel import DekelShape
from .double import DoubleShape
from .einasto import EinastoShape
from .nfw import NFWShape
from .zhao import ZhaoShape

__all__ = [
    "INNER_RADIUS",
    "DekelShape",
    "DoubleShape",
    "EinastoShape",
    "NFWShape",
    "Shape",
    "ZhaoShape",
]
