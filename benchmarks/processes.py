"""One process for each vehicle, against as many bare pyzmq echo processes. Linux only.

    python benchmarks/processes.py [PROCESSES]

Start-up lasts from the call until every process can hear a broadcast. A round is one broadcast of
768 bytes and every process's answer. A fork takes longer from a larger parent, so the echo is
timed twice: forked from a parent like ours, and from one that has imported only pyzmq.
"""

import gc
import json
import os
import resource
import signal
import statistics
import sys
import time
from itertools import pairwise

import psutil
from measuring import judge, pss_bytes, timed

ROUNDS = 20
REPEATS = 3


def figures(began, starts, memory, count):
    rounds = [after - before for before, after in pairwise(starts)]
    return {
        "start": starts[0] - began,
        "round": statistics.median(rounds),
        "mb": memory / count / 1e6,
    }


def echo(count):
    import zmq

    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    began = time.perf_counter()
    waiting, gate = os.pipe()
    gc.freeze()
    children = []
    try:
        for _ in range(count):
            if not (pid := os.fork()):
                os.close(gate)
                down_port, up_port = map(int, os.read(waiting, 12).split())
                context = zmq.Context()
                down, up = context.socket(zmq.SUB), context.socket(zmq.PUSH)
                down.subscribe(b"")
                up.connect(f"tcp://127.0.0.1:{up_port}")
                down.connect(f"tcp://127.0.0.1:{down_port}")
                while True:
                    up.send(down.recv())
            children.append(pid)
        context = zmq.Context()
        down, up = context.socket(zmq.XPUB), context.socket(zmq.PULL)
        down.setsockopt(zmq.XPUB_VERBOSE, 1)
        for socket in (down, up):
            socket.setsockopt(zmq.BACKLOG, 2 * count)
            socket.bind("tcp://127.0.0.1:0")
        ports = b"".join(socket.last_endpoint.split(b":")[-1].rjust(6) for socket in (down, up))
        for _ in range(count):
            os.write(gate, ports)
        for _ in range(count):
            down.recv()
        starts = []
        for _ in range(ROUNDS):
            starts.append(time.perf_counter())
            down.send(bytes(768))
            for _ in range(count):
                up.recv()
        return figures(began, starts, pss_bytes(psutil.Process().children()), count)
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


def echo_from_our_parent(count):
    import valleyfill

    valleyfill.run(fleet="residential", evs=count, processes=2, quiet=True)
    return echo(count)


def ours(count):
    import valleyfill

    starts, memory = [], []

    class Timed(valleyfill.Method):
        def ask(self, state):
            starts.append(time.perf_counter())
            if state.round == ROUNDS and len(state.ids) == count:
                memory.append(pss_bytes(psutil.Process().children()))
            return valleyfill.Ask("project")

    flags = {"fleet": "residential", "method": Timed, "quiet": True}
    few = valleyfill.run(**flags, evs=count, processes=2)
    starts.clear()
    began = time.perf_counter()
    many = valleyfill.run(**flags, evs=count, processes=count)
    return figures(began, starts, memory[-1], count) | {"same": many.schedule.equals(few.schedule)}


SIDES = {side.__name__: side for side in (echo, echo_from_our_parent, ours)}


def main(count):
    runs = {name: [] for name in SIDES}
    for _ in range(REPEATS):
        for name, found in runs.items():
            found.append(json.loads(timed(sys.executable, __file__, count, name)[1]))
    usual = {}
    for name, found in runs.items():
        usual[name] = {key: statistics.median(run[key] for run in found) for key in found[0]}
        print(
            name, "{start:.2f} s to start, {round:.3f} s a round, {mb:.1f} MB".format(**usual[name])
        )
    full = usual.pop("ours")
    for name, bare in usual.items():
        judge(f"  round, over that of {name}", full["round"] / bare["round"], most=2)
        judge(f"  start-up, over that of {name}", full["start"] / bare["start"], most=2)
    judge("  memory of a process, MB", full["mb"], most=5)
    print("  the same schedule as with 2 processes:", all(run["same"] for run in runs["ours"]))


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if len(sys.argv) > 2:
        print(json.dumps(SIDES[sys.argv[2]](int(sys.argv[1]))))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 2000)
