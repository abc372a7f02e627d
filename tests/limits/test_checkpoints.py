"""A checkpoint names the version of the solver, and one of another version goes on honestly."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import valleyfill
from tests.limits.rig import run
from tests.limits.test_exports_beyond_a_limit import COACH, ROOF
from valleyfill.broker.methods.primal_dual import PrimalDual, constants
from valleyfill.broker.problem.allowed import Allowed
from valleyfill.broker.rounds.checkpoint import Journal, read_header

EXAMPLE = Path(__file__).parents[2] / "examples" / "depot"
DEPOT = {"fleet": EXAMPLE / "fleet.csv", "price": EXAMPLE / "tariff.csv", "capacity": 100}
DEPOT |= {"processes": 1}
LEAST_COST = 156.88  # by HiGHS


def interrupt(monkeypatch, flags, rounds):
    """Ctrl-C once the checkpoint holds so many rounds."""

    def stopping(append):
        def appending(journal, *arguments):
            append(journal, *arguments)
            if journal.rounds >= rounds:
                raise KeyboardInterrupt

        return appending

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for name in ("append", "append_decision"):
            patch.setattr(Journal, name, stopping(getattr(Journal, name)))
        valleyfill.run(**flags)


def test_a_change_to_the_solver_comes_with_a_new_version():
    """If this fails, raise `constants.VERSION`, and note the new figures here."""
    results = [run(**DEPOT | {"capacity": kw}) for kw in (100, 60)]
    profiles = np.rint(1e6 * np.vstack([each.profiles() for each in results])).astype("<i8")
    digest = hashlib.sha256(profiles.tobytes()).hexdigest()[:12]
    rounds = [each.summary["rounds"] for each in results]
    assert (constants.VERSION, rounds, digest) == (4, [60, 122], "0e24ecfd9a4d")


def test_the_same_version_goes_on_to_the_same_bytes_without_a_word(monkeypatch, tmp_path):
    flags = DEPOT | {"out": tmp_path, "report": False}
    interrupt(monkeypatch, flags, 20)
    header = read_header(tmp_path / "checkpoint" / "rounds.journal")
    assert (header["method_version"], header["release"]) == (
        constants.VERSION,
        valleyfill.__version__,
    )
    resumed = valleyfill.run(**flags, resume=True)
    assert resumed.schedule.equals(run(**DEPOT).schedule) and not resumed.summary["warnings"]


def test_another_version_goes_on_from_the_profiles_and_says_so(monkeypatch, tmp_path, capfd):
    results = []
    for broken_again in (False, True):
        flags = DEPOT | {"out": tmp_path / str(broken_again), "report": False}
        with monkeypatch.context() as patch:
            patch.setattr(constants, "LONGEST_EPOCH", 0.6)
            patch.setattr(PrimalDual, "version", 99)
            interrupt(monkeypatch, flags, 20)
        if broken_again:
            interrupt(monkeypatch, flags | {"resume": True}, 30)
        results.append(valleyfill.run(**flags, resume=True, verbose=True))
    summary = results[0].summary
    assert f"version 99 of method fast, with version {constants.VERSION}" in capfd.readouterr().err
    assert "from the profiles after round 20" in summary["warnings"][0]
    assert summary["unmet_kwh"] == summary["breaches"] == 0 and summary["gap"] < 1e-3
    assert summary["lower_bound"] <= LEAST_COST + 1e-6 and summary["rounds"] < 100
    assert results[1].schedule.equals(results[0].schedule)


@pytest.mark.parametrize("online", [False, True])
def test_a_checkpoint_whose_plan_breaks_a_limit_ends_within_it(online, monkeypatch, tmp_path):
    def both_ways(base, cap, export):  # as version 1 had it
        return Allowed(np.maximum(cap, abs(base)), np.zeros_like(base))

    flags = ROOF | {"fleet": COACH, "mix": "flexible", "out": tmp_path, "report": False}
    with monkeypatch.context() as patch:
        patch.setattr(Allowed, "around", both_ways)
        assert run(**ROOF, fleet=COACH).profiles()[0, 0] > 140
        interrupt(monkeypatch, flags | {"online": online}, 2)
    resumed = valleyfill.run(**flags, online=online, resume=True)
    assert resumed.profiles()[0] == pytest.approx([110, 30, 10], abs=1e-3)
