import contextlib
import importlib.util
import ipaddress
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest

import valleyfill

SCENES = Path(__file__).with_name("ray_scenes.py")
LOOPBACK_UP = """
import fcntl, socket, struct
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 0x41))  # SIOCSIFFLAGS
"""
ISOLATED = [
    *("unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"),
    *("sh", "-c", '"$1" -c "$0" && "$@"; exit $?', LOOPBACK_UP),
]
needs_ray = pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the ray extra")


@contextlib.contextmanager
def isolated(python=sys.executable):
    """The command for a Python that has no network but loopback, and variables for it."""
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, python, "-c", ""]).returncode:
        pytest.skip("Ray is tested in network and process namespaces, which cannot be made here")
    # Not among pytest's folders: the paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        yield [*ISOLATED, python], {"HOME": home, "RAY_TMPDIR": home}


def play(scene, folder, **environment):
    """What the scene saw."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    with isolated() as (python, own):
        done = subprocess.run(
            [*python, SCENES, scene, folder],
            env=inherited | own | environment,
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "seen.json").read_text()) | {"folder": folder}


@pytest.fixture(scope="module")
def local_schedule(tmp_path_factory):
    folder, scenes = tmp_path_factory.mktemp("local"), runpy.run_path(str(SCENES))
    (folder / "mine.py").write_text(scenes["AGENT"])
    agent = f"mine={folder / 'mine.py'}:Mine"
    valleyfill.run(**scenes["FLAGS"], agent=agent, out=folder / "out", report=False)
    return (folder / "out/schedule.csv").read_bytes()


def schedule(seen, run):
    return (seen["folder"] / run / "out/schedule.csv").read_bytes()


@needs_ray
@pytest.mark.xdist_group("ray")
class TestTwoNodes:
    @pytest.fixture(scope="class")
    @staticmethod
    def seen(tmp_path_factory):
        loopback = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
        return play("two_nodes", tmp_path_factory.mktemp("two_nodes"), **loopback)

    def test_the_schedule_is_the_local_engines(self, seen, local_schedule):
        assert schedule(seen, "script") == local_schedule
        assert seen["in_script"]["restarts"] == 0

    def test_a_private_runs_parts_are_that_schedule(self, seen, local_schedule):
        parts = sorted((seen["folder"] / "parts/out").glob("schedule.part-*.csv"))
        first, second = (part.read_bytes() for part in parts)
        assert first + second.partition(b"\n")[2] == local_schedule
        assert "give --out a folder that all nodes share" in seen["not_shared"]

    def test_more_processes_than_cpus_are_spread_over_the_nodes(self, seen):
        assert sorted(Counter(seen["nodes_of_workers"]).values()) == [1, 2]

    @pytest.mark.parametrize("run", ["worker_killed", "node_killed"])
    def test_a_death_in_mid_run_changes_nothing(self, seen, local_schedule, run):
        assert seen[run]["status"] == 0, seen[run]["stderr"]
        assert schedule(seen, run) == local_schedule
        assert "starting it again" in seen[run]["stderr"]
        assert json.loads(seen[run]["stdout"])["restarts"] >= 1  # and nothing else was printed

    def test_the_workers_end_and_the_users_ray_goes_on(self, seen):
        assert seen["workers_left"] == []
        assert seen["still_running"] == "yes"

    @pytest.mark.parametrize(
        ("mistake", "advice"),
        [
            ("other_release", "install valleyfill 0.0.0 on every node"),
            ("missing_import", "'only_here'): install what they import on every node"),
            ("other_cluster", "already connected"),
            ("no_cluster", "no Ray cluster answers at 127.0.0.1:1"),
            ("client_address", "run this on a node"),
            ("no_address", "must be HOST:PORT"),
        ],
    )
    def test_a_mistake_is_refused_with_advice(self, seen, mistake, advice):
        assert advice in seen[mistake]


@needs_ray
@pytest.mark.parametrize(("ending", "status"), [("done", 0), ("interrupted", 130), ("killed", -9)])
def test_a_cluster_of_its_own_stays_on_loopback_and_ends_with_the_run(tmp_path, ending, status):
    seen = play(ending, tmp_path)
    assert seen["status"] == status, seen["stderr"]
    assert "Traceback" not in seen["stderr"]
    assert any("raylet" in command for command in seen["started"])
    assert not any("dashboard.py" in command for command in seen["started"])
    hosts = {ipaddress.ip_address(host.removeprefix("::ffff:")) for host in seen["listening"]}
    assert hosts
    assert all(host.is_loopback for host in hosts)
    assert seen["left"] == []


def test_without_ray_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(valleyfill.InputError, match=r'pip install "\.\[ray\]"'):
        valleyfill.run(evs=4, engine="ray")
