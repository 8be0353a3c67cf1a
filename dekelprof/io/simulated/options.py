"""What the user has said about a file of haloes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
from astropy.cosmology import FLRW

from ..._typing import FileName
from ...metadata import recorded_cosmology
from ...virial import Virial
from ..tables.sheet import check_roles


@dataclass(frozen=True, kw_only=True)
class HaloOptions:
    """The options of `read_profile`; None leaves a matter to the file."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, Any] = field(default_factory=dict)
    comoving: bool = False
    properties: FileName | None = None
    virial_radius: u.Quantity | None = None
    virial_mass: u.Quantity | None = None
    central_mass: u.Quantity | None = None
    center: u.Quantity | None = None
    box_size: u.Quantity | None = None
    particle_mass: u.Quantity | None = None
    redshift: float | None = None
    cosmology: FLRW | None = None
    mass_definition: str | None = None

    def virial(self, recorded: Mapping[str, Any]) -> Virial:
        """The definition that the options give, or else the file's metadata."""
        recorded = {key.lower(): value for key, value in recorded.items()}
        found: dict[str, Any] = {
            key: recorded[key] for key in ("redshift", "mass_definition") if key in recorded
        }
        if "dekelprof_format" in recorded:
            found["cosmology"] = recorded_cosmology(recorded)
        elif isinstance(recorded.get("cosmology"), FLRW):
            found["cosmology"] = recorded["cosmology"]
        given = {key: getattr(self, key) for key in ("redshift", "cosmology", "mass_definition")}
        return Virial(**found | {key: value for key, value in given.items() if value is not None})

    def refuse(self, what: str, *names: str, roles: tuple[str, ...] = ()) -> None:
        """Refuse the named options, and columns or units for anything but ``roles``."""
        check_roles(roles, what, columns=self.columns, units=self.units)
        for name in names:
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise ValueError(f"the option {name} does not apply to {what}; leave it out")
