"""Limits that a container, systemd or SLURM has set."""

import os

import pytest

from dascodecs.system import resources

MIB = 1 << 20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A function that lays out the files of a machine with 64 cores."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(resources, "_USUAL_MOUNT", tmp_path / "sys")
    for name in "_group_memory", "_group_cores":
        monkeypatch.setattr(resources, name, getattr(resources, name).__wrapped__)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize("limit", ["memory.max", "memory.high"])
@pytest.mark.parametrize("group", ["", "slurm", "slurm/job_7", "slurm/job_7/step_0"])
def test_limit_on_any_group_above_the_process(machine, group, limit):
    machine({"own": "0::/slurm/job_7/step_0", "sys/slurm/job_8/memory.max": MIB})
    machine({"sys/slurm/job_7/step_0/memory.max": "max", "sys/slurm/job_7/cpu.max": "max 100000"})
    machine({f"sys/{group}/{limit}": 300 * MIB, f"sys/{group}/cpu.max": "250000 100000"})
    assert (resources.memory(), resources.cores()) == (300 * MIB, 3)


def test_version_1(machine):
    machine(
        {
            "own": "5:memory:/a/b\n4:cpu,cpuacct:/a/b\n1:name=systemd:/c",
            "sys/memory/a/b/memory.limit_in_bytes": 9223372036854771712,
            "sys/memory/a/memory.limit_in_bytes": 200 * MIB,
            "sys/cpu,cpuacct/a/b/cpu.cfs_quota_us": -1,
            "sys/cpu,cpuacct/a/b/cpu.cfs_period_us": 100000,
            "sys/cpu,cpuacct/a/cpu.cfs_quota_us": 400000,
            "sys/cpu,cpuacct/a/cpu.cfs_period_us": 100000,
        }
    )
    assert (resources.memory(), resources.cores()) == (200 * MIB, 4)


def test_hierarchy_that_is_mounted_elsewhere_and_in_part(machine, tmp_path):
    mount = f"30 25 0:26 /box {tmp_path}/other rw shared:4 - cgroup2 cgroup2 rw"
    machine({"own": "0::/box/job", "mounts": mount, "other/job/memory.max": 100 * MIB})
    assert resources.memory() == 100 * MIB


@pytest.mark.parametrize(
    ("variables", "mebibytes", "cores"),
    [
        ({"SLURM_MEM_PER_NODE": "500"}, 500, 64),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}, 400, 4),
        ({"SLURM_MEM_PER_CPU": "100M", "SLURM_CPUS_PER_TASK": "2"}, 200, 64),
        ({"SLURM_MEM_PER_NODE": "0", "SLURM_CPUS_ON_NODE": "0"}, 900, 64),
        ({"SLURM_MEM_PER_NODE": "much", "SLURM_CPUS_ON_NODE": "-1"}, 900, 64),
    ],
)
def test_slurm_variables(machine, monkeypatch, variables, mebibytes, cores):
    machine({"sys/memory.max": 900 * MIB})
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (resources.memory(), resources.cores()) == (mebibytes * MIB, cores)
