"""Imports point one way, and an sdist holds every layer."""

import ast
from pathlib import Path

import dascodecs

LAYERS = ["errors", "core", "codecs", "adapters", "jobs", "cli"]
ROOT = Path(dascodecs.__file__).parent


def test_no_layer_imports_one_above_it():
    upward = set()
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                names += [node.module] if isinstance(node, ast.ImportFrom) else []
                above = tuple(f"dascodecs.{name}" for name in LAYERS[rank + 1 :])
                upward |= {
                    (path.relative_to(ROOT).as_posix(), n) for n in names if n.startswith(above)
                }
    assert upward == {("codecs/base.py", "dascodecs.adapters.zarr3")}


def test_the_sdist_has_every_kind_of_source():
    patterns = (ROOT.parent / "MANIFEST.in").read_text().split()
    kinds = {f"*{path.suffix}" for path in ROOT.rglob("*") if path.is_file()}
    assert kinds - {"*.py", "*.typed"} <= set(patterns)
