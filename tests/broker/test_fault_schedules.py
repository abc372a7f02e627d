"""The rule under faults: what is reported is what the agents hold, and they may run it."""

import functools
import itertools
import random

import numpy as np
import pytest

from tests.broker.simulation import FLEET, HORIZON, LOSSY, SHARES, Simulation, plan

METHODS = ["paper", "fast", "steering", "sequential"]
NETWORK = {"loss": 0.25, "duplicate": 0.15, "late": 0.25}
PROCESSES = {"crash": 0.02, "twin": 0.02}


def reported_kw(outcome):
    profiles = np.zeros((len(FLEET), HORIZON.slots))
    for vehicle, start, stop, milliwatts in outcome.stretches().T:
        profiles[vehicle, start:stop] = milliwatts / 1e6
    return profiles


def assert_allowed(vehicle, profile):
    on = profile.nonzero()[0]
    assert FLEET.first[vehicle] <= on[0] <= on[-1] < FLEET.stop[vehicle]
    assert 0 <= profile.min() <= profile.max() <= FLEET.max_kw[vehicle]
    assert abs(profile.sum() - FLEET.energy_kwh[vehicle]) < 1e-9
    if FLEET.model[vehicle] == 0:
        assert (profile[on[0] : on[-1]] == FLEET.max_kw[vehicle]).all()


def assert_the_rule(simulation, outcome):
    profiles = reported_kw(outcome)
    assert outcome.ids == FLEET.ids
    assert abs(outcome.ev_kw.sum() - FLEET.energy_kwh.sum()) < 1e-9
    assert outcome.objective == outcome.history[-1].objective
    assert set(outcome.notes.values()) <= {"unconfirmed"}
    if not outcome.notes:
        assert np.abs(profiles.sum(axis=0) - outcome.ev_kw).max() < 1e-9
    for name, rows in SHARES.items():
        held = simulation.held_kw(name)
        if rows.start in outcome.notes:
            assert held is None
            assert not profiles[rows].any()
            continue
        assert held is None or (held == profiles[rows]).all()
        for vehicle in range(rows.start, rows.stop):
            assert_allowed(vehicle, profiles[vehicle])


def form(seed):
    chance = random.Random(seed)
    return {"seed": seed % 3, "one_by_one": chance.random() < 0.4, "dense": chance.random() < 0.2}


@functools.cache
def clean_run(method, seed):
    return Simulation(plan(method, seed=seed)).run()


def assert_as_the_clean_run(outcome, method, seed):
    clean = clean_run(method, seed % 3)
    assert np.array_equal(outcome.stretches(), clean.stretches())
    assert (outcome.history, outcome.lower_bound) == (clean.history, clean.lower_bound)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_waits_ends_as_the_clean_one(method):
    strikes = 0
    for seed in range(250):
        simulation = Simulation(
            plan(method, impairment=LOSSY, **form(seed)), seed, **NETWORK, **PROCESSES
        )
        outcome = simulation.run()
        assert_the_rule(simulation, outcome)
        assert_as_the_clean_run(outcome, method, seed)
        strikes += simulation.strikes
    assert strikes > 250


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_goes_on_without_the_late_keeps_the_rule(method):
    late = unconfirmed = 0
    for seed in range(250):
        impatience = [{"deadline_seconds": 0.004}, {"quorum": 0.5}][seed % 2]
        faults = {**NETWORK, **PROCESSES, "vanish": 0.01}
        settings = {"update_share": [1.0, 0.6][seed % 5 == 0], **impatience, **form(seed)}
        if "quorum" in settings and method == "sequential":
            settings["deadline_seconds"] = 0.1  # one process is asked, and it may have vanished
        simulation = Simulation(plan(method, impairment=LOSSY, **settings), seed, **faults)
        outcome = simulation.run()
        assert_the_rule(simulation, outcome)
        if method == "fast":
            objectives = [each.objective for each in outcome.history]
            assert all(after <= before for before, after in itertools.pairwise(objectives))
        late += sum(each.late for each in outcome.history)
        unconfirmed += bool(outcome.notes)
    assert late > 250
    assert unconfirmed > 0


@pytest.mark.parametrize("method", ["paper", "fast"])
def test_a_checkpoint_cut_at_any_byte_resumes_to_the_clean_run(method, tmp_path):
    strikes = 0
    for seed in range(60):
        settings = plan(method, impairment=LOSSY, **form(seed))
        simulation = Simulation(settings, seed, tmp_path / str(seed), power_cut=0.05, **NETWORK)
        assert_as_the_clean_run(simulation.run(), method, seed)
        strikes += simulation.strikes
    assert strikes > 60
