"""Runs on real Ray clusters: `python ray_scenes.py SCENE FOLDER` writes FOLDER/seen.json.

`test_ray.py` starts this in namespaces of its own, where there is no network but loopback and
no process but ours.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

import psutil

import valleyfill
from valleyfill.agents.hosting.own_results import Inbox

FLAGS = {"fleet": "residential", "evs": 60, "mix": "block=0.4,flexible=0.3,mine=0.3", "rounds": 6}
# It signs in during round 3, and waits there for as long as the file `hold` exists.
AGENT = """
import os, time, numpy as np, valleyfill
from pathlib import Path
FOLDER = Path(__file__).parent

class Mine(valleyfill.Agent):
    def respond(self, signal):
        print("chatter")
        if signal.round == 3:
            (FOLDER / f"worker-{os.getpid()}-{os.getppid()}").touch()
            while (FOLDER / "hold").exists():
                time.sleep(0.02)
        kw, window = np.zeros(self.horizon.slots), self.vehicle.window
        noisy = signal.g[window] * self.rng.uniform(1, 1.5, len(window))
        kw[window.start + noisy.argmin()] = self.vehicle.energy_kwh / self.horizon.slot_hours
        return kw
"""


class HeldRun:
    """The command, once all its agent processes are in the middle of round 3."""

    def __init__(self, name, processes, *flags):
        self.folder = Path(name).resolve()
        self.folder.mkdir()
        # With the name of one of our packages, in a folder that Ray's workers search first.
        (self.folder / "agents.py").write_text(AGENT)
        (self.folder / "hold").touch()
        settings = FLAGS | {"processes": processes, "engine": "ray", "agent-timeout": 200}
        settings |= {"agent": "mine=agents.py:Mine", "out": "out"}
        launcher = Path(__file__).resolve().parents[2] / "launch.py"
        words = [f"--{flag}={value}" for flag, value in settings.items()]
        self.command = subprocess.Popen(
            [sys.executable, launcher, *words, "--json", "--no-report", *flags],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        until(lambda: len(self.workers()) == processes or self.command.poll() is not None)
        assert self.command.poll() is None, self.command.stderr.read()

    def workers(self):
        """The process id of each worker's node, by its own."""
        return dict(map(int, file.name.split("-")[1:]) for file in self.folder.glob("worker-*"))

    def finish(self):
        (self.folder / "hold").unlink()
        stdout, stderr = self.command.communicate()
        return {"status": self.command.returncode, "stdout": stdout, "stderr": stderr}


def until(condition, seconds=200):
    """Whether the condition came true."""
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(0.05)
    return bool(condition())


def living(pids):
    found = psutil.process_iter(["status", "cmdline"])
    return [
        " ".join(each.info["cmdline"] or ())[:200]
        for each in found
        if each.pid in pids and each.info["status"] not in ("zombie", "dead", None)
    ]


def survivors(pids):
    until(lambda: not living(pids), 30)
    return living(pids)


def refusal(**flags):
    try:
        valleyfill.run(evs=4, processes=1, engine="ray", quiet=True, **flags)
    except valleyfill.InputError as error:
        return str(error)


def two_nodes():
    import ray
    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "num_gpus": 0, "resources": {"TPU": 0}}
    quick_to_mourn = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 300}
    cluster = Cluster()
    with patch("ray._private.services.start_api_server", return_value=(None, None)):
        cluster.add_node(**node, include_dashboard=False, _system_config=quick_to_mourn)
    head = set(psutil.Process().children())
    cluster.add_node(**node)
    second = set(psutil.Process().children()) - head
    seen = {}

    run = HeldRun("worker_killed", 3, "--ray-address", cluster.address)
    seen["nodes_of_workers"] = list(run.workers().values())
    os.kill(min(run.workers()), signal.SIGKILL)
    seen["worker_killed"] = run.finish()
    seen["workers_left"] = survivors(run.workers())

    ray.init(cluster.address)
    Path("mine.py").write_text(AGENT)
    flags = FLAGS | {"agent": "mine=mine.py:Mine", "report": False, "quiet": True}
    seen["in_script"] = valleyfill.run(
        **flags, processes=2, aggregators=1, engine="ray", out="script/out"
    ).summary
    valleyfill.run(**flags, processes=2, engine="ray", private=True, out="parts/out")
    with patch("valleyfill.running.runs.Inbox", lambda folder, _: Inbox(folder / "absent", print)):
        seen["not_shared"] = refusal(private=True, out="not_shared")
    with patch("valleyfill.engines.ray.VERSION", "0.0.0"):
        seen["other_release"] = refusal()
    Path("site-packages").mkdir()
    Path("site-packages/only_here.py").write_text("")
    Path("needy.py").write_text(
        AGENT.replace('print("chatter")', "print(only_here)") + "import only_here"
    )
    sys.path.append(str(Path("site-packages").resolve()))
    seen["missing_import"] = refusal(agent="needy=needy.py:Mine", mix="needy")
    seen["other_cluster"] = refusal(ray_address="127.0.0.1:1")
    seen["still_running"] = ray.is_initialized() and ray.get(ray.put("yes"))
    ray.shutdown()

    with patch.dict(os.environ, RAY_ADDRESS=cluster.address):
        run = HeldRun("node_killed", 2)
    for process in [*second, *(each for own in second for each in own.children(recursive=True))]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    seen["node_killed"] = run.finish()
    seen["no_cluster"] = refusal(ray_address="127.0.0.1:1")
    seen["client_address"] = refusal(ray_address="ray://127.0.0.1:10001")
    seen["no_address"] = refusal(ray_address="nonsense")
    return seen


def own_cluster(ending):
    run = HeldRun("own", 1)
    family = psutil.Process(run.command.pid).children(recursive=True)
    listening = [each for each in psutil.net_connections() if each.status == "LISTEN"]
    seen = {"started": living({each.pid for each in family})}
    seen["listening"] = [each.laddr.ip for each in listening]
    if ending == "interrupted":
        os.killpg(run.command.pid, signal.SIGINT)
        run.command.wait()
    elif ending == "killed":
        run.command.kill()
        run.command.wait()
    seen |= run.finish()
    others = set(psutil.pids()) - {1, os.getpid()}
    return seen | {"left": survivors(others)}


if __name__ == "__main__":
    scene, folder = sys.argv[1:]
    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have left it ignored
    seen = two_nodes() if scene == "two_nodes" else own_cluster(scene)
    Path("seen.json").write_text(json.dumps(seen))
    os._exit(0)  # the namespace ends with this process, and the cluster with it
