"""What the user has said about any table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..._typing import FileName


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The options that every reader has; None leaves a matter to the file."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, Any] = field(default_factory=dict)
    properties: FileName | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The options among a reader's keywords."""
        return cls(**{name: value for name, value in given.items() if value is not None})
