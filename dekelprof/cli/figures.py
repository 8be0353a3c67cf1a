"""Figures to files."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..exceptions import note, require
from ..io.output.drafts import check_destination, check_suffix, replacing

#: Characters of an object's name in a file's, which can have 255 bytes.
_LONGEST_NAME = 40
_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg")


class Page(NamedTuple):
    """A figure that is yet to be drawn."""

    name: str
    size: tuple[float, float]
    draw: Callable[[Any], Any]

    def figure(self) -> Any:
        """Draw it, with no need of a display."""
        figure = require("matplotlib.figure", "plot").Figure(self.size, layout="constrained")
        self.draw(figure)
        return figure


def check_plot(path: Path) -> None:
    """Fail before the work if a figure cannot be saved."""
    check_destination(path)
    check_suffix(path, _SUFFIXES)
    require("matplotlib", "plot")


def save(pages: Sequence[Page], path: Path) -> None:
    """Save one figure; or several, as the pages of a PDF or as files named after them."""
    if path.suffix.lower() == ".pdf":
        backend = require("matplotlib.backends.backend_pdf", "plot")
        with replacing(path) as draft, backend.PdfPages(draft) as document:
            for page in pages:
                document.savefig(page.figure())
        return note(f"wrote {path}")
    names = [re.sub(r"[^\w.+-]", "_", page.name)[:_LONGEST_NAME] for page in pages]
    uses = Counter(name.lower() for name in names)  # some file systems ignore case
    for index, (page, name) in enumerate(zip(pages, names, strict=True)):
        name += f"-{index}" * (uses[name.lower()] > 1)
        target = path if len(pages) == 1 else path.with_stem(f"{path.stem}-{name}")
        with replacing(target) as draft:
            page.figure().savefig(draft, dpi=120)
        note(f"wrote {target}")
