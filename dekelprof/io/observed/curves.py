"""Read rotation curves from any table."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ..._typing import FileName
from ...data import RotationCurve
from ...exceptions import note
from ...units import LENGTH, VELOCITY, to_positive
from ..entries import Entry, errors_about, every, only
from ..files import stem
from ..tables.formats import open_sheets
from ..tables.properties import Properties
from ..tables.sheet import Field, Finder, check_roles

GEOMETRY = {
    "distance": u.Mpc,
    "distance_error": u.Mpc,
    "inclination": u.deg,
    "inclination_error": u.deg,
}
_BARYONS = ("gas", "disk", "bulge")
_SPEEDS = ("error", "error_below", "error_above", *_BARYONS)
_ROLES = ("name", "radius", "velocity", *_SPEEDS, *GEOMETRY)
_DISTANCE = re.compile(r"distance\s*[=:]\s*(\d+(?:[.,]\d*)?)\s*(kpc|mpc)", re.IGNORECASE)


def _radius(finder: Finder, has_distance: bool) -> Field:
    """The radii. 3D-Barolo gives them twice; the angles are the truth, given a distance."""
    columns = finder.candidates("radius")
    if len(columns) == 2 and "radius" not in finder.units:
        fields = [finder.field("radius", column, LENGTH) for column in columns]
        fitting = [field for field in fields if field.unit.is_equivalent(u.rad) == has_distance]
        if len(fitting) == 1:
            return fitting[0]
    return finder.required("radius", LENGTH)


def _fields(finder: Finder, has_distance: bool) -> dict[str, Field]:
    fields = {
        "radius": _radius(finder, has_distance),
        "velocity": finder.required("velocity", VELOCITY),
    }
    optional = {role: finder.optional(role, VELOCITY, fields["velocity"].unit) for role in _SPEEDS}
    for role, unit in GEOMETRY.items():
        # A bare "i" or "d" is as likely to count the rows.
        if (column := finder.find(role)) and (
            column.unit or column.parsed.unit or role in (*finder.columns, *finder.units)
        ):
            optional[role] = finder.field(role, column, unit)
    fields |= {role: field for role, field in optional.items() if field}
    if ("error_below" in fields) != ("error_above" in fields):
        raise finder.missing("error_below" if "error_above" in fields else "error_above")
    return fields


def _stated_distance(finder: Finder) -> dict[str, u.Quantity]:
    """The distance in a comment, as SPARC's files have it."""
    if not (found := _DISTANCE.search("\n".join(finder.sheet.comments))):
        return {}
    return {
        "distance": float(found[1].replace(",", "."))
        * {"kpc": u.kpc, "mpc": u.Mpc}[found[2].lower()]
    }


def _load(
    name: str,
    rows: Any,
    fields: dict[str, Field],
    stated: dict[str, u.Quantity],
    properties: Properties,
    given: dict[str, u.Quantity],
) -> RotationCurve:
    values = {role: field[rows] for role, field in fields.items()}
    values = {
        role: v
        for role, v in values.items()
        if role in ("radius", "velocity") or not np.isnan(v).all()
    }
    stated = stated | {role: np.nanmedian(values.pop(role)) for role in GEOMETRY if role in values}
    listed = {role: value for role, value in properties(name).items() if value > 0}
    geometry = stated | listed | given

    if "distance" in stated:
        factor = to_positive(geometry["distance"], u.Mpc, "distance") / to_positive(
            stated["distance"], u.Mpc, "distance"
        )
        if abs(factor - 1) > 1e-9:
            note(
                f"{name}: rescaled from the file's {stated['distance']:.4g} to "
                f"{geometry['distance']:.4g}"
            )
            values |= {role: values[role] * np.sqrt(factor) for role in _BARYONS if role in values}
            if values["radius"].unit.is_equivalent(LENGTH):
                values["radius"] = values["radius"] * factor
    if "inclination" in stated and geometry["inclination"] != stated["inclination"]:
        note(
            f"{name}: speeds rescaled from the file's {stated['inclination']:.3g} to "
            f"{geometry['inclination']:.3g}"
        )
        to_positive(geometry["inclination"], u.deg, "inclination")
        factor = np.sin(stated["inclination"]) / np.sin(geometry["inclination"])
        values |= {
            role: v * factor for role, v in values.items() if role.startswith(("velocity", "error"))
        }
    if "error_below" in values and "error_above" in values:
        values["error"] = (np.abs(values["error_below"]), np.abs(values["error_above"]))
    values = {role: value for role, value in values.items() if not role.startswith("error_")}
    return RotationCurve(**values, **geometry, name=name)


def galaxy_name(path: Path) -> str:
    """The name of a file's one galaxy."""
    return stem(path).removesuffix("_rotmod")


def curve_entries(
    path: Path,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, Any] | None = None,
    properties: FileName | None = None,
    distance: u.Quantity | None = None,
    distance_error: u.Quantity | None = None,
    inclination: u.Quantity | None = None,
    inclination_error: u.Quantity | None = None,
) -> Iterator[Entry[RotationCurve]]:
    """The galaxies in a file."""
    check_roles(_ROLES, "a rotation curve", columns=columns or {}, units=units or {})
    values = zip(GEOMETRY, (distance, distance_error, inclination, inclination_error), strict=True)
    given = {role: value for role, value in values if value is not None}
    with open_sheets(path) as sheets:
        listed = Properties(properties, Finder(sheets[0], columns or {}, units or {}), GEOMETRY)
        for sheet in sheets:
            finder = listed.without_its_columns(Finder(sheet, columns or {}, units or {}))
            fields = _fields(finder, "distance" in given or "distance" in listed.values)
            groups: dict[str, Any] | None = finder.groups()
            if groups is None:
                groups = {sheet.name if len(sheets) > 1 else galaxy_name(path): slice(None)}
            for name, rows in groups.items():
                yield Entry(
                    name,
                    partial(_load, name, rows, fields, _stated_distance(finder), listed, given),
                )


def read_rotation_curve(path: FileName, name: str | None = None, **options: Any) -> RotationCurve:
    r"""Read one galaxy from a SPARC or 3D-Barolo file, or from any table.

    Parameters
    ----------
    path : path-like
        The file; see :ref:`files`.
    name : str, optional
        Which galaxy, if there are several.
    columns, units : dict, optional
        As in `read_profile`, for the roles ``"radius"``, ``"velocity"``, ``"error"`` (or
        ``"error_below"`` and ``"error_above"``), ``"gas"``, ``"disk"``, ``"bulge"``,
        ``"name"`` and the four below. A speed with no unit has that of the velocity.
    properties : path-like, optional
        A table of the galaxies' names, distances and inclinations, such as SPARC's.
    distance, distance_error, inclination, inclination_error : `~astropy.units.Quantity`, optional
        They override ``properties``, which overrides the file. If the file states
        another distance or inclination, the curve is rescaled.

    Returns
    -------
    `RotationCurve`

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("galaxy.txt").write_text("R[arcsec] Vrot[km/s] err\n20 50 4\n60 90 3\n")
    >>> dp.read_rotation_curve("galaxy.txt", distance=10 * u.Mpc)
    <RotationCurve galaxy: 2 points to 2.91 kpc>
    """
    with errors_about(path):
        return only(curve_entries(Path(path), **options), name)


def read_rotation_curves(path: FileName, **options: Any) -> list[RotationCurve]:
    r"""Read every galaxy of a file, with the options of `read_rotation_curve`.

    A galaxy that is unusable is left out, with a warning that says why.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("survey.csv").write_text("name,r_kpc,v_kms\nA,1,40\nA,2,60\nB,1,90\nB,3,150\n")
    >>> [curve.name for curve in dp.read_rotation_curves("survey.csv")]
    ['A', 'B']
    """
    with errors_about(path):
        return every(curve_entries(Path(path), **options), path)
