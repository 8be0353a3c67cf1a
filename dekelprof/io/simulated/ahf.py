"""The profiles of the halo finder AHF (Knollmann & Knebe 2009), one halo at a time."""

import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from ..._typing import Array
from ...data import HaloProfile
from ...exceptions import note, warn
from ...virial import Virial
from ..entries import Entry
from ..files import open_bytes, wide_encoding
from ..tables.unit_text import notation_of
from .options import HaloOptions

Row = dict[str, str]
_PROFILE = ("r", "npart", "M_in_r", "ovdens", "M_gas", "M_star")


def _rows(path: Path) -> Iterator[tuple[int, Row | None]]:
    """Line numbers and rows, by column name; None for a last row that is cut short."""
    with open_bytes(path) as file:
        encoding = wide_encoding(file.read(4096)) or "utf-8-sig"
    with open_bytes(path) as file, io.TextIOWrapper(file, encoding, "replace") as text:
        names: list[str] = []
        short = 0
        for number, line in enumerate(text, 1):
            if "(1)" in line:
                names = re.findall(r"(\w+)\(\d+\)", line)
            elif names and (cells := line.split()) and not cells[0].startswith("#"):
                if short:
                    raise ValueError(
                        f"line {short} has fewer than the {len(names)} cells of the header"
                    )
                if len(cells) < len(names):
                    short = number
                else:
                    yield number, dict(zip(names, cells, strict=False))
        if short:
            yield short, None


def _haloes(path: Path) -> Iterator[tuple[Array, bool]]:
    """The `_PROFILE` columns of each halo, and whether its last row is whole."""
    bins: list[list[float]] = []
    for number, row in _rows(path):
        if row is None:
            yield np.reshape(bins, (-1, len(_PROFILE))).T, False
            return
        try:
            values = [float(row.get(name, 0)) for name in _PROFILE]
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        if bins and (abs(values[0]) < abs(bins[-1][0]) or values[1] < bins[-1][1]):
            yield np.transpose(bins), True
            bins = []
        bins.append(values)
    if not bins:
        raise ValueError("the file has no rows")
    yield np.transpose(bins), True


def count_haloes(path: Path) -> int:
    """The number of haloes in a file of profiles."""
    return sum(1 for _ in _haloes(path))


class _HalosFile:
    """The rows of an ``AHF_halos`` file, for as long as they match the profiles."""

    def __init__(self, profiles: Path, given: Path | None) -> None:
        self.given = given is not None
        self.path = given or profiles.with_name(profiles.name.replace("AHF_profiles", "AHF_halos"))
        exists = self.given or (self.path != profiles and self.path.exists())
        self.rows = _rows(self.path) if exists else None

    def match(self, index: int, bins: Array, last: bool) -> Row | None:
        if self.rows is None or not bins.size:
            return None
        _, row = next(self.rows, (0, None))
        radius = abs(bins[0, -1])
        if row is None or "Rvir" not in row:
            problem = f"it has no row for halo {index}"
        elif abs(float(row["Rvir"]) - radius) < 0.011 + 1e-4 * radius:
            return row
        elif index and last and bins.shape[1] < int(row.get("nbins", 0)):
            return row  # the same run, cut off
        else:
            problem = f"halo {index} has Rvir = {float(row['Rvir']):g} there, but {radius:g} here"
        message = f"{self.path.name} is not from the run of the profiles: {problem}"
        if self.given:
            raise ValueError(f"{message}; leave properties out")
        warn(f"{message}; it is ignored")
        self.rows = None
        return None

    def warn_of_rest(self) -> None:
        if self.rows is not None and (count := sum(1 for _ in self.rows)):
            warn(
                f"{self.path.name} lists {count} more haloes than have profiles; is the file cut "
                "off?"
            )


def _warn_of_contamination(name: str, count: Array, mass: Array, row: Row | None) -> None:
    """Heavy particles of a zoom's outskirts show as jumps in the mass per particle."""
    filled = np.diff(count) >= 100
    each = np.diff(mass)[filled] / np.diff(count)[filled]
    jumps = each.size and (each.max() > 3 * mass[-1] / count[-1] or each.max() > 30 * each.min())
    if float(row["fMhires"]) < 0.98 if row and "fMhires" in row else jumps:
        warn(f"halo {name} seems contaminated by low-resolution particles, so its fit means little")


def _profile(
    name: str, bins: Array, row: Row | None, fault: str, options: HaloOptions, virial: Virial
) -> HaloProfile:
    if fault:
        raise ValueError(f"the file is cut off in this halo: {fault}")
    radius, count, total, _, gas, stars = bins
    _warn_of_contamination(name, count, total, row)
    length, mass = (
        notation_of(options.units.get(role, usual)).physical(virial, options.comoving)
        for role, usual in (("radius", "ckpc/h"), ("enclosed_mass", "Msun/h"))
    )
    # The difference has the rounding of all three terms.
    dark = np.maximum.accumulate(np.maximum(total - gas - stars, 0))
    converged = radius > 0
    if converged.sum() < 2:
        raise ValueError(f"only {converged.sum()} of the halo's bins have converged")
    extent = options.virial_radius, options.virial_mass
    if all(value is None for value in (*extent, options.mass_definition)):
        extent = radius[-1] * length, dark[-1] * mass
    return HaloProfile(
        radius[converged] * length, dark[converged] * mass, *extent, name=name, **virial.keywords
    )


def _virial(path: Path, options: HaloOptions) -> Virial:
    """The definition for a file, whose name alone has its redshift."""
    found = re.findall(r"z(\d+\.\d+)", path.name)
    if not found and options.redshift is None:
        raise ValueError(
            "AHF's radii are comoving, but the file's name has no redshift; pass redshift"
        )
    return options.virial({"redshift": float(found[-1])} if found else {})


def ahf_entries(path: Path, options: HaloOptions) -> Iterator[Entry[HaloProfile]]:
    """Each halo's dark matter, in its converged bins."""
    inapplicable = ("central_mass", "center", "box_size", "particle_mass")
    options.refuse(
        "AHF files", *inapplicable, roles=() if options.columns else ("radius", "enclosed_mass")
    )
    virial = _virial(path, options)
    halos = _HalosFile(path, None if options.properties is None else Path(options.properties))
    note("AHF profiles: dark matter only, without the unconverged bins")
    usual = np.inf  # the least overdensity at which a halo has ended
    for index, (halo, following) in enumerate(pairwise(chain(_haloes(path), [None]))):
        assert halo is not None
        bins, whole = halo
        row = halos.match(index, bins, following is None)
        fault = "" if whole else "its last line is incomplete"
        if whole and row and "nbins" in row:
            fault = f"it has {bins.shape[1]} of {row['nbins']} bins" * (
                bins.shape[1] < int(row["nbins"])
            )
        elif whole and following is None and bins[3, -1] > (3 * usual if index else 2000):
            fault = (
                f"it ends at an overdensity of {bins[3, -1]:.0f}, far inside its virial radius "
                "(if it is a stripped subhalo, put the AHF_halos file beside this one)"
            )
        usual = min(usual, bins[3, -1]) if whole else usual
        name = row.get("ID", str(index)) if row else str(index)
        yield Entry(name, partial(_profile, name, bins, row, fault, options, virial))
    halos.warn_of_rest()
