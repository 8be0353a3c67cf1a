"""Read the profiles of haloes from any file."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ..._typing import FileName
from ...data import HaloProfile
from ...data.points import is_logarithmic
from ...exceptions import note
from ..entries import Entry, errors_about, every, only
from ..files import kind_of, stem
from ..tables.formats import open_sheets
from ..tables.properties import Properties
from ..tables.sheet import Finder, Sheet
from .ahf import ahf_entries
from .binned import EXTENT, Binned, holds_particles, particle_entry
from .options import HaloOptions
from .snapshots import is_snapshot, read_snapshot


def _has_halo(finder: Finder) -> bool:
    try:
        return holds_particles(finder) or bool(finder.candidates("radius"))
    except ValueError:  # a chosen column is not in this sheet
        return False


def finders_of(sheets: list[Sheet], options: HaloOptions) -> list[Finder]:
    """The sheets that hold haloes or, to be told what it lacks, the first."""
    finders = [
        Finder(s, options.columns, options.units, options.virial(s.meta), options.comoving)
        for s in sheets
    ]
    return [finder for finder in finders if _has_halo(finder)] or finders[:1]


def on_paper_grid(profile: HaloProfile) -> HaloProfile:
    """A profile as the command line fits it: resampled, unless its bins are logarithmic."""
    if is_logarithmic(profile._radius):
        return profile
    note("the bins are not even in log r, so they are resampled to 35 a decade")
    return profile.resample()


def profile_entries(path: Path, options: HaloOptions) -> Iterator[Entry[HaloProfile]]:
    """The haloes in a file."""
    kind, name = kind_of(path), stem(path)
    if kind == "ahf":
        yield from ahf_entries(path, options)
        return
    if path.name.endswith("AHF_halos"):
        raise ValueError("an AHF_halos file holds no profiles; give the AHF_profiles file")
    if kind == "binary" or (kind == "hdf5" and is_snapshot(path)):
        yield Entry(name, partial(read_snapshot, path, options, name))
        return
    with open_sheets(path) as sheets:
        finders = finders_of(sheets, options)
        properties = Properties(options.properties, finders[0], EXTENT)
        for finder in finders:
            label = finder.sheet.name if len(finders) > 1 else name
            finder = properties.without_its_columns(finder)
            if holds_particles(finder):
                yield particle_entry(finder, options, label)
            else:
                yield from Binned(finder, options).entries(label, properties)


def _options(given: dict[str, Any]) -> HaloOptions:
    return HaloOptions(**{name: value for name, value in given.items() if value is not None})


def read_profile(path: FileName, name: str | int | None = None, **options: Any) -> HaloProfile:
    r"""Read one halo from a table, an AHF file, a list of particles or a snapshot.

    The format is told from the content, columns from their usual names and units from
    the headings; :ref:`files` lists them all. Nothing is guessed: where the file leaves
    a doubt, the error names the option that settles it.

    Parameters
    ----------
    path : path-like
        The file.
    name : str or int, optional
        Which halo, if there are several. Those with no name or ID are numbered from 0.
    columns : dict, optional
        The name or the number, counted from 1, of the column for a role: ``"radius"``;
        one of ``"enclosed_mass"``, ``"mean_density"``, ``"density"`` (of shells) and
        ``"circular_velocity"``; ``"name"``, ``"virial_radius"``, ``"virial_mass"``. For
        particles, ``"position"`` (or ``"x"``, ``"y"``, ``"z"``) and ``"mass"``.
    units : dict, optional
        The unit for a role, such as ``"ckpc/h"`` or ``"1e10 Msun"``. It overrides the file's.
    comoving : bool, optional
        Whether lengths and densities are comoving, though the file does not mark them so.
    properties : path-like, optional
        A table of the haloes' names and virial radii or masses; or the ``AHF_halos`` file.
    virial_radius, virial_mass : `~astropy.units.Quantity`, optional
        See `HaloProfile`. Like every quantity here, they are physical.
    central_mass : `~astropy.units.Quantity`, optional
        See `HaloProfile.from_density`.
    center, box_size, particle_mass : `~astropy.units.Quantity`, optional
        See `HaloProfile.from_particles`.
    redshift, cosmology, mass_definition : optional
        By default the file's, or else as in `HaloModel`. They also set the h and the
        scale factor in units.

    Returns
    -------
    `HaloProfile`

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("halo.csv").write_text("r [kpc],M_enc [Msun]\n2,4e8\n20,3e10\n100,2e11\n")
    >>> dp.read_profile("halo.csv", virial_radius=100 * u.kpc)
    <HaloProfile halo: 3 points, virial_radius=100 kpc, virial_mass=2e+11 solMass>
    """
    with errors_about(path):
        return only(profile_entries(Path(path), _options(options)), name)


def read_profiles(path: FileName, **options: Any) -> list[HaloProfile]:
    r"""Read every halo of a file, with the options of `read_profile`.

    A halo that is unusable is left out, with a warning that says why.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("haloes.txt").write_text(
    ...     "halo r_kpc M_Msun\nA 10 1e10\nA 100 2e11\nB 10 3e9\nB 100 1e11\n")
    >>> [profile.name for profile in dp.read_profiles("haloes.txt", virial_radius=100 * u.kpc)]
    ['A', 'B']
    """
    with errors_about(path):
        return every(profile_entries(Path(path), _options(options)), path)
