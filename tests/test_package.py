"""The package's structure."""

import ast
import subprocess
import sys
from pathlib import Path

import dekelprof as dp

#: A module imports only from its own layer and those before it.
LAYERS = [
    {"_typing", "version", "exceptions", "progress", "units", "virial", "shapes"},
    {"models", "metadata", "data"},
    {"fitting", "dynamics"},
    {"io", "plotting"},
    {"cli", "__init__", "__main__"},
]


def test_imports_point_one_way():
    root = Path(dp.__file__).parent
    rank = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                assert rank[node.module.partition(".")[0]] <= rank[parts[0]], path


def test_no_extra_is_imported_until_it_is_used():
    extras = {"matplotlib", "h5py", "pynbody", "distributed", "emcee", "galpy", "gala"}
    script = "import sys, dekelprof.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not extras & set(loaded.stdout.split())


def test_every_public_name_has_an_example():
    for name in set(dp.__all__) - {"PAPER_COSMOLOGY"}:
        assert ">>>" in getattr(dp, name).__doc__, name
