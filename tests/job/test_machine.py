"""The limits of a container or a Slurm job."""

import os
import sys

import numpy as np
import pytest

from napari_elastica import decompose
from napari_elastica.job import machine

MB = 10**6
STEP = "slurm/job_7/step_0"
VERSION_1 = {
    "self": f"4:memory:/{STEP}\n2:cpu,cpuacct:/{STEP}\n1:name=systemd:/",
    f"memory/{STEP}/memory.limit_in_bytes": 2**63 - 4096,
    "memory/slurm/job_7/memory.limit_in_bytes": 900 * MB,
    "memory/slurm/job_7/memory.stat": f"total_cache {600 * MB}\ntotal_rss {200 * MB}",
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100_000,
    "cpu,cpuacct/slurm/cpu.cfs_quota_us": 250_000,
    "cpu,cpuacct/slurm/cpu.cfs_period_us": 100_000,
}
VERSION_2 = {
    "self": "0::/",
    "memory.max": 900 * MB,
    "memory.high": "max",
    "memory.stat": f"anon {200 * MB}\nfile {600 * MB}",
    "cpu.max": "250000 100000",
}


@pytest.fixture(autouse=True)
def large_host(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_control_groups_limit_cores_and_memory(tmp_path, files):
    assert machine.count_cores() == 64
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    limits = machine.count_cores(), machine.total_bytes(), machine.available_bytes()
    assert limits == (3, 900 * MB, 700 * MB)
    with pytest.raises(MemoryError, match=r"0\.7 GB is available"):
        decompose(np.broadcast_to(np.uint8(0), (4000, 4000)))


def test_slurm_is_heeded_where_it_sets_no_control_group(monkeypatch):
    for name, value in {"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 8, "MEM_PER_CPU": 128}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (machine.count_cores(), machine.total_bytes()) == (4, 2**30)
    assert machine.available_bytes() < 2**30


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
def test_a_limit_on_resident_memory(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (900 * MB, -1))
    assert machine.total_bytes() == 900 * MB
