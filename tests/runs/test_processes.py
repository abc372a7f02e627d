"""Processes end with their run, and a run outlives a process."""

import os
import signal
import time

import psutil
import pytest

import valleyfill
from tests.runs.commands import SMALL, eventually, running, words

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

SLOW = {"delay_ms": 20, "verbose": True}


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
@pytest.mark.parametrize(
    ("sent", "status"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)], ids=str
)
def test_no_process_outlives_a_coordinator_that_is_ended(sent, status, start_method, launch):
    flags = {**SMALL, **SLOW, "rounds": 10_000, "tolerance": 0, "start_method": start_method}
    command = launch(*words(flags), "--processes", 2, start_new_session=True)
    command.reaches(2)
    children = command.children()
    assert len(children) == 2
    # A terminal sends Ctrl-C to the whole group.
    (os.killpg if sent == "SIGINT" else os.kill)(command.process.pid, getattr(signal, sent))
    assert command.status() == status
    eventually(lambda: not any(map(running, children)), 10)
    assert "Traceback" not in command.err


@pytest.mark.parametrize(("method", "start_method"), [("paper", "spawn"), ("fast", "fork")])
def test_a_killed_process_is_started_again_and_the_schedule_is_the_same(
    method, start_method, launch, tmp_path
):
    flags = {**SMALL, "method": method, "rounds": 30}
    command = launch(*words({**flags, **SLOW, "start_method": start_method}), "--out=a", "--json")
    for round in (2, 5):
        command.reaches(round)
        command.children()[0].kill()
    assert command.summary()["restarts"] == 2
    clean = valleyfill.run(**flags)
    assert valleyfill.load(tmp_path / "a").schedule.equals(clean.schedule)


class Doomed(valleyfill.Agent):
    def respond(self, signal):
        if signal.round == 3:
            os._exit(7)
        return [0.0] * self.horizon.slots


def test_a_process_that_keeps_dying_ends_the_run_and_leaves_none_behind():
    before = set(psutil.Process().children())
    with pytest.raises(valleyfill.RunError, match=r"keeps dying in round 3.*status 7"):
        valleyfill.run(evs=4, agent=Doomed, mix="Doomed=0.25,block=0.75")
    assert set(psutil.Process().children()) <= before


def test_a_stopped_process_is_named_when_patience_runs_out(launch):
    command = launch(*words({**SMALL, **SLOW}), "--processes", 2, "--rounds", 1000, "--timeout", 3)
    command.reaches(2)
    stopped = command.children()[0]
    stopped.suspend()
    assert command.status() == 1
    assert "no answer in round" in command.err and "agent process 0 (vehicles ev1 to" in command.err
    assert not running(stopped)


def test_with_a_deadline_the_run_goes_on_and_names_whom_it_cannot_vouch_for(launch, tmp_path):
    flags = {**SMALL, **SLOW, "processes": 3, "deadline_ms": 100, "timeout": 3, "rounds": 30}
    command = launch(*words(flags), "--out=a", "--json", "--no-report")
    command.reaches(2)
    command.children()[0].suspend()
    summary, result = command.summary(), valleyfill.load(tmp_path / "a")
    assert summary["unconfirmed"] == [f"ev{i}" for i in range(1, 11)]
    assert result.vehicles["status"].to_list() == ["unconfirmed"] * 10 + ["ok"] * 20
    assert not set(result.schedule["id"]) & set(summary["unconfirmed"])
    assert result.rounds["late"][-1] >= 10
    assert result.load["ev_kw"].sum() / 4 == pytest.approx(summary["requested_kwh"])


def test_time_spent_suspended_does_not_count_against_the_agents(launch):
    flags = {**SMALL, "delay_ms": 100, "verbose": True, "rounds": 6, "timeout": 2}
    command = launch(*words(flags), start_new_session=True)
    command.reaches(2)
    os.killpg(command.process.pid, signal.SIGSTOP)
    time.sleep(2.5)
    os.killpg(command.process.pid, signal.SIGCONT)
    assert command.status() == 0
