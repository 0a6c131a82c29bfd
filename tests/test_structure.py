"""Each rule of the archive has one home in the source, and no other module goes round it."""

import ast
from dataclasses import dataclass

import pytest

from tests.test_layers import IMPORTS, MODULES


@dataclass(frozen=True)
class Rule:
    """Only the `homes`, modules or packages, may use a dotted name that holds one of `names`."""

    homes: tuple[str, ...]
    names: tuple[str, ...]

    def is_broken_by(self, module, name):
        if any(f"{module}.".startswith(f"{home}.") for home in self.homes):
            return False
        return any(f".{ours}." in f".{name}." for ours in self.names)


RULES = {
    "only the deleter deletes": Rule(
        ("archive.deleter", "storage"),
        (
            "unlink",
            "rmdir",
            "rmtree",
            "removedirs",
            "rm",
            "rm_file",
            "os.remove",
            "drafts.remove",
            "delete",
        ),
    ),
    "only outputs are renamed over something": Rule(
        ("archive.outputs", "storage", "system"),
        ("os.replace", "os.rename", "os.renames", "shutil.move", "move_to"),
    ),
    "only the gate calls h5py": Rule(("hdf5_gate",), ("h5py", "hdf5plugin")),
    "only Archive opens": Rule(
        ("archive",),
        (
            "manifest_io",
            "read_tree",
            "read_state",
            "read_head",
            "open_member",
            "Snapshot()",
            "Members()",
        ),
    ),
    "only Transaction commits": Rule(
        # `write_shards` makes plain Zarr, which has no manifest.
        ("archive.transaction", "archive.records", "jobs.shards.metadata"),
        ("manifest_io.write", "manifest_io.rewrite", "archive.metadata.publish", "copies.mend"),
    ),
    "only the executor has pools": Rule(
        ("parallel",), ("ThreadPoolExecutor", "ProcessPoolExecutor", "LocalCluster")
    ),
    "only system knows the platform": Rule(
        ("system",),
        (
            "fcntl",
            "msvcrt",
            "resource.getrlimit",
            "select.poll",
            "signal.signal",
            "sys.platform",
            "platform.system",
            "os.name",
            "os.uname",
            "os.sysconf",
            "os.sched_getaffinity",
            "os.register_at_fork",
            "os.fsync",
            "os.posix_fadvise",
            "os.pread",
            "os.pwrite",
            "os.readv",
            "os.major",
            "st_blocks",
            "/proc",
            "/sys",
        ),
    ),
}


def names_in(source):
    """Every dotted name that a module imports or uses, with its imports spelled out.

    A call is also given as ``name()``, and a text that is an absolute path as its first part.
    """
    tree, imported = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported[alias.asname or alias.name] = package + alias.name
                yield package + alias.name

    def dotted(node):
        if isinstance(node, ast.Attribute):
            return f"{dotted(node.value)}.{node.attr}"
        return imported.get(node.id, "") if isinstance(node, ast.Name) else ""

    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield dotted(node)
        elif isinstance(node, ast.Call):
            yield f"{dotted(node.func)}()"
            if dotted(node.func).endswith("import_module") and node.args:
                yield str(getattr(node.args[0], "value", ""))
        elif isinstance(node, ast.Constant) and str(node.value).startswith("/"):
            yield "/" + node.value[1:].partition("/")[0]


NAMES = {module: set(names_in(path.read_text())) for module, path in MODULES.items()}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_has_one_home(rule):
    breaches = {
        (module, name)
        for module, names in NAMES.items()
        for name in names
        if RULES[rule].is_broken_by(module, name)
    }
    assert sorted(breaches) == []


@pytest.mark.parametrize(
    "rule, source",
    [
        ("only the deleter deletes", "path.unlink()"),
        ("only the deleter deletes", "from shutil import rmtree as tidy"),
        ("only the deleter deletes", "store.child('a').delete('')"),
        ("only the gate calls h5py", "def read():\n    import h5py as h"),
        ("only the gate calls h5py", "from importlib import import_module\nimport_module('h5py')"),
        ("only Archive opens", "from dascodecs.archive.snapshot import Snapshot\nSnapshot(place)"),
        ("only Archive opens", "from dascodecs.archive import metadata\nmetadata.read_tree(place)"),
        ("only system knows the platform", "import sys\nis_mac = sys.platform == 'darwin'"),
        ("only system knows the platform", "open('/proc/self/cgroup')"),
    ],
)
def test_a_breach_is_seen(rule, source):
    assert any(RULES[rule].is_broken_by("jobs.new", name) for name in names_in(source))


def test_no_job_imports_the_insides_of_another():
    def job_of(module):
        return module.split(".")[:2] if module.startswith("jobs.") else None

    reaching_in = {
        (module, other)
        for module, other in IMPORTS
        if job_of(module) and job_of(other) not in (None, job_of(module)) and other.count(".") > 1
    }
    assert reaching_in == set()
