"""Run the guides' commands on the public data, and keep the pictures: python docs/pictures.py

The manual builds without those data, so it shows these files.
"""

import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from tempfile import TemporaryDirectory

DOCS = Path(__file__).parent


def main(pages: list[str]) -> None:
    """Those of some pages, or of all and of the README."""
    if not pages:
        subprocess.run(["dekelprof", "demo", "--plot", DOCS / "demo.png"], check=True)
    for page in [DOCS / f"{name}.rst" for name in pages] or sorted(DOCS.glob("*.rst")):
        text = page.read_text("utf-8")
        with TemporaryDirectory() as folder:
            for block in re.findall(r"code-block:: sh\n\n((?:   .*\n)+)", text):
                subprocess.run(["sh", "-ec", textwrap.dedent(block)], cwd=folder, check=True)
            for name in re.findall(r"figure:: pictures/(.+)", text):
                shutil.copy(Path(folder, name), DOCS / "pictures")


if __name__ == "__main__":
    main(sys.argv[1:])
