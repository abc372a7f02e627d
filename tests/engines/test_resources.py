import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import valleyfill
from valleyfill.engines import resources

LAUNCHER = Path(__file__).resolve().parents[2] / "launch.py"
GB = 10**9
posix = pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts threads so")


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Describes the machine: its free memory, and the files under /proc and /sys/fs/cgroup."""

    def describe(free_bytes=1000 * GB, swap_bytes=0, files=()):
        memory = SimpleNamespace(available=free_bytes, total=free_bytes)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
        monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(free=swap_bytes))
        monkeypatch.setattr(resources, "_PROC", tmp_path / "proc")
        monkeypatch.setattr(resources, "_CGROUPS", tmp_path / "cgroup")
        for name, text in dict(files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return describe


def a_million(**options):
    """Its two profiles of 96 eight-byte slots for each vehicle alone take 1.5 GB."""
    resources.reserve(1_000_000, 96, 96_000_000, 2, **options)


def with_descriptors(soft, hard, *arguments):
    script = f'ulimit -Sn {soft} && ulimit -Hn {hard} && exec "$@"'
    command = ["sh", "-c", script, "sh", sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_fleet_that_fits_is_admitted_and_one_that_does_not_is_refused(machine):
    machine(2 * GB)
    a_million()
    machine(1.5 * GB)
    with pytest.raises(valleyfill.InputError, match=r"this machine has 1\.5 GB: lower --evs"):
        a_million()


def test_swap_counts(machine):
    machine(GB, swap_bytes=GB)
    a_million()


def test_agents_on_other_machines_take_nothing_here(machine):
    machine(GB // 2)
    a_million(agents_here=False)
    resources.reserve(200, 96, 200 * 96, 200, spawn=True, agents_here=False)


@pytest.mark.parametrize(
    ("request_", "options", "advice"),
    [
        ((1_000_000, 96, 10_000_000, 2), {"dense": True}, "--profiles compact"),
        ((2_000_000, 4, 8_000_000, 2), {"one_by_one": True}, "--messages process"),
        ((50, 96, 50 * 96, 50), {"spawn": True}, "lower --processes"),
    ],
)
def test_the_advice_names_what_takes_the_most(machine, request_, options, advice):
    machine(GB)
    resources.reserve(*request_)
    with pytest.raises(valleyfill.InputError, match=advice):
        resources.reserve(*request_, **options)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "cgroup/job/step/memory.max": "max",
            "cgroup/job/memory.max": 2 * GB,
            "cgroup/job/memory.swap.max": 0,
            "cgroup/job/memory.stat": f"anon {GB}\nfile {GB}",
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/\n4:memory:/not/mounted/in/the/container\n0::/",
            "cgroup/memory/memory.limit_in_bytes": 2 * GB,
            "cgroup/memory/memory.memsw.limit_in_bytes": 2 * GB,
            "cgroup/memory/memory.stat": f"total_cache {GB}\ntotal_rss {GB}",
        },
    ],
    ids=["v2", "v1"],
)
def test_a_control_groups_memory_limit_counts_less_what_is_in_use(machine, files):
    machine(swap_bytes=8 * GB, files=files)
    with pytest.raises(valleyfill.InputError, match=r"container or job leaves 1\.0 GB"):
        a_million()


@linux
def test_the_processes_advised_under_a_limit_on_threads_are_admitted(machine):
    limit = {"cgroup/job/pids.max": 100, "cgroup/job/pids.current": 30}
    machine(files={"proc/self/cgroup": "0::/job", **limit})
    with pytest.raises(valleyfill.InputError, match=r"pids\.max") as refusal:
        resources.reserve(24, 96, 0, 24)  # 72 threads
    advised = int(re.search(r"--processes to (\d+)", str(refusal.value))[1])
    assert 15 <= advised <= 70 // 3
    resources.reserve(24, 96, 0, advised)


@linux
def test_a_users_limit_on_processes_is_raised_up_to_the_hard_one():
    script = """
import os, resource
from valleyfill.engines import resources
from valleyfill import InputError
os.getuid = lambda: 54321  # not root, and with no other process
resource.setrlimit(resource.RLIMIT_NPROC, (50, 400))
resources.reserve(100, 96, 0, 100)
assert resource.getrlimit(resource.RLIMIT_NPROC)[0] >= 300
resources.reserve(140, 96, 0, 140)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert re.search(r"InputError: 140 agent processes .* \(ulimit -Hu\)", done.stderr)


@posix
def test_a_run_raises_a_soft_limit_on_descriptors_that_is_too_low():
    done = with_descriptors(40, 1000, LAUNCHER, "--evs=30", "--processes=30", "--rounds=1")
    assert done.returncode == 0, done.stderr


@posix
def test_a_hard_limit_on_descriptors_is_refused_with_a_number_that_works():
    refused = with_descriptors(110, 110, LAUNCHER, "--evs=60", "--processes=60")
    assert refused.returncode == 2
    advised = re.search(r"--processes to (\d+), or raise the hard limit", refused.stderr)[1]
    done = with_descriptors(110, 110, LAUNCHER, "--evs=60", f"--processes={advised}", "--rounds=1")
    assert done.returncode == 0, done.stderr


@posix
def test_a_coordinator_for_remote_agents_takes_all_the_descriptors_it_may():
    script = """
import resource
from valleyfill.running.logger import Logger
from valleyfill.running.case import served_case
from valleyfill.settings import ServeSettings
settings = ServeSettings(evs=5000)
served_case(settings, Logger(settings))
print(resource.getrlimit(resource.RLIMIT_NOFILE)[0])
"""
    assert with_descriptors(100, 900, "-c", script).stdout == "900\n"


def test_a_huge_fleet_is_refused_before_it_is_built(machine, monkeypatch):
    machine(4 * GB)
    monkeypatch.setattr(
        "valleyfill.inputs.scenario.Generated.make", lambda *_: pytest.fail("built")
    )
    with pytest.raises(valleyfill.InputError, match="memory"):
        valleyfill.run(evs=5_000_000)


def test_the_windows_of_a_fleet_count_once_they_are_known(machine):
    machine(GB // 4)
    with pytest.raises(valleyfill.InputError, match="memory"):
        valleyfill.run(fleet="residential", evs=50_000, slot_minutes=1)


def test_an_ordinary_run_does_not_pay_for_psutil():
    script = """
import sys
from valleyfill.engines import resources
resources.reserve(2000, 96, 2000 * 96, 8)
sys.exit("psutil" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
