"""Type aliases."""

from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A float or an array of floats, whichever broadcasting gives. numpy's stubs cannot
#: follow arithmetic on that union, so the checker is not asked to.
Real: TypeAlias = Any
FileName: TypeAlias = str | PathLike[str]
