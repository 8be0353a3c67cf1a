"""Units as people write them in headers.

astropy's parser is of no use here: it minds case, and takes the h of kpc/h for an hour.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import astropy.units as u
import numpy as np

from ...virial import Virial

#: Stand-ins for H0 / (100 km/s/Mpc) and for the scale factor.
_H, _A = u.def_unit("h"), u.def_unit("a")
_LENGTHS = {"pc": u.pc, "kpc": u.kpc, "mpc": u.Mpc, "cm": u.cm, "km": u.km}
_NAMES = (
    _LENGTHS
    | {f"p{name}": _LENGTHS[name] for name in ("kpc", "mpc")}
    | {f"c{name}": _LENGTHS[name] * _A for name in ("pc", "kpc", "mpc")}
    | dict.fromkeys(("msun", "msol", "msolar", "solmass", "modot", "mo"), u.Msun)
    | dict.fromkeys(("arcsec", "arcs", "arcseconds", "asec"), u.arcsec)
    | dict.fromkeys(("deg", "degree", "degrees"), u.deg)
    | {"arcmin": u.arcmin, "kms": u.km / u.s, "kg": u.kg, "sec": u.s}
    | {"h": _H, "littleh": _H, "a": _A, "m": u.m, "s": u.s, "g": u.g, "rad": u.rad}
)
#: On their own, these are more often names than units.
_DOUBTFUL = {"", "h", "a", "m", "s", "g", "rad", "mo", "sec"}
_REWRITES = (
    (r"\\(rm|mathrm|text|[,;! ])|[${}\\]", ""),
    (r"m[_ ]?(sun|solar|sol|odot|[\u2609\u2299])", "msun"),
    (r"kms\^?-1", "km/s"),
    (r"\*\*", "^"),
    (r"(?<![\d.])10\+(\d)", r"10^\1"),
    (r"[_ ]per[_ ]", "/"),
    (r"_(?=[a-z]+-\d)", " "),
    (r"_", "/"),
    (r"\b(physical|proper)\b|,|(?<=[a-z])\.|\.(?=[a-z])|[*\u00b7\u00d7]", " "),
)
_SUPERSCRIPTS = str.maketrans("\u00b9\u00b2\u00b3\u207b\u2212[]", "123--()")
_POWER = r"(?:\s*\^\s*\(([-+]?\d+)\)|\s*\^\s*([-+]?\d+)|([-+]?\d+))?"
_FACTOR = re.compile(
    rf"\s*(/?)\s*(\d+(?:\.\d*)?(?:e[-+]?\d+)?|[a-z]+|\((?:[^()]|\([^()]*\))*\)){_POWER}\s*"
)
_LOGARITHM = re.compile(r"(log_?10|log|lg|dex|ln)[\s_]*(.+)", re.IGNORECASE)


def logarithm(text: str) -> tuple[float | None, str]:
    """The base, if a text is the logarithm of something, and that something."""
    if not (found := _LOGARITHM.fullmatch(text.strip())):
        return None, text
    return (np.e if found[1].lower() == "ln" else 10.0), found[2]


def _product(text: str) -> u.UnitBase | None:
    unit, position = u.one, 0
    while position < len(text):
        if not (found := _FACTOR.match(text, position)):
            return None
        slash, name, *powers = found.groups()
        if name[0] == "(":
            factor = _product(name[1:-1])
        elif name[0].isdigit():
            factor = u.Unit(float(name)) if float(name) else None
        else:
            factor = _NAMES.get(name)
        if factor is None:
            return None
        unit *= factor ** (int(next(filter(None, powers), 1)) * (-1 if slash else 1))
        position = found.end()
    return unit


@dataclass(frozen=True)
class Notation:
    """A unit that may involve h and the scale factor, of values that may be logarithms."""

    unit: u.UnitBase
    base: float | None = None
    comoving: bool = False

    @classmethod
    @lru_cache(maxsize=4096)
    def parse(cls, text: str) -> "Notation | None":
        """The meaning of a text, or None if it has none."""
        base, text = logarithm(text.lower().translate(_SUPERSCRIPTS))
        text, comoving = re.subn("comoving", " ", text)
        for pattern, replacement in _REWRITES:
            text = re.sub(pattern, replacement, text)
        unit = _product(text.strip())
        return None if unit is None else cls(unit, base, bool(comoving))

    @cached_property
    def is_plain(self) -> bool:
        """Whether `unit` says it all, in any cosmology."""
        return not (self.base or self.comoving or {_H, _A} & set(self.unit.bases))

    @property
    def has_h(self) -> bool:
        """Whether it depends on the Hubble constant."""
        return _H in self.unit.bases

    @property
    def is_comoving(self) -> bool:
        """Whether it says that it is."""
        return self.comoving or _A in self.unit.bases

    def physical(self, virial: Virial, comoving: bool) -> u.UnitBase:
        """The plain unit that this is, in a cosmology and at a redshift."""
        if self.is_plain and not comoving:
            return self.unit
        powers = dict(zip(self.unit.bases, self.unit.powers, strict=True))
        h, a = powers.get(_H, 0), powers.get(_A, 0)
        unit = self.unit / _H**h / _A**a
        if (comoving or self.comoving) and not a:
            a = 1 if unit.is_equivalent(u.m) else -3 if unit.is_equivalent(u.kg / u.m**3) else 0
        return u.Unit(virial.hubble**h * (1 + virial.redshift) ** -a * unit)


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Whether a piece of a header is beyond doubt a unit."""
    bare = logarithm(text.strip(" ()[]"))[1].strip("()").lower().rstrip("0123456789")
    notation = None if bare in _DOUBTFUL else Notation.parse(text)
    return notation is not None and bool(set(notation.unit.bases) - {_H, _A})


def notation_of(unit: Any) -> Notation:
    """A unit given as text, as an astropy unit or as a quantity."""
    if isinstance(unit, u.Quantity):
        unit = f"{float(unit.value)!r} {unit.unit}"
    elif isinstance(unit, u.CompositeUnit):  # its text has six digits only
        unit = f"{float(unit.scale)!r} {u.CompositeUnit(1, unit.bases, unit.powers)}"
    if notation := Notation.parse(str(unit)):
        return notation
    try:
        return Notation(u.Unit(unit))
    except (ValueError, TypeError):
        raise ValueError(f"the unit {str(unit)!r} is not understood") from None
