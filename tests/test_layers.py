"""Imports point one way, and an sdist holds every layer."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import dascodecs

LAYERS = [
    {"redaction"},
    {"notes"},
    {"errors"},
    {"core", "kernels", "system"},
    {"codecs", "hdf5_gate"},
    {"adapters"},
    {"hdf5", "storage", "parallel"},
    {"archive"},
    {"formats"},
    {"reading", "sources"},
    {"packing"},
    {"jobs"},
    {"plugins"},
    {"__init__"},
    {"cli"},
]
ROOT = Path(dascodecs.__file__).parent
SERIALIZER = "codecs.base", "adapters.zarr3"


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_of(path): path for path in ROOT.rglob("*.py")}


def imported_by(path):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(path.read_text())):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            package, *parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
            if package == "dascodecs":
                names = (".".join(parts[:count]) for count in range(len(parts), 0, -1))
                yield next((name for name in names if name in MODULES), "__init__")


IMPORTS = {(name, other) for name, path in MODULES.items() for other in imported_by(path)}


def test_no_layer_imports_one_above_it_or_beside_it():
    ranks = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
    upward = set()
    for pair in IMPORTS:
        ours, theirs = (name.partition(".")[0] for name in pair)
        if ours != theirs and ranks[ours] <= ranks[theirs]:
            upward.add(pair)
    assert upward == {SERIALIZER}


def test_no_imports_lead_in_a_circle():
    sorter = TopologicalSorter()
    for name, other in IMPORTS - {SERIALIZER}:
        sorter.add(name, other)
    order = list(sorter.static_order())
    assert order.index("errors") < order.index("cli")


def test_the_folders_of_tests_mirror_the_package():
    for top in "", "jobs":
        packages = {path.parent.name for path in (ROOT / top).glob("*/__init__.py")} - {"core"}
        assert packages <= {path.name for path in (Path(__file__).parent / top).iterdir()}


def test_the_sdist_has_every_kind_of_source():
    patterns = (ROOT.parent / "MANIFEST.in").read_text().split()
    kinds = {f"*{path.suffix}" for path in ROOT.rglob("*") if path.is_file()}
    assert kinds - {"*.py", "*.typed"} <= set(patterns)
