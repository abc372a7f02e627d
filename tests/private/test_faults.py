"""Masks change no result, whatever happens to the messages, the processes or the coordinator."""

import functools

import numpy as np
import pytest

from tests.broker.simulation import LOSSY, SHARES
from tests.broker.test_fault_schedules import NETWORK
from tests.tiers.test_faults import deaths, planned
from tests.tiers.tree import FLAT, MIXED, NESTED, ONE, Tree
from valleyfill.protocol.masks import Masks


def ending(tree):
    outcome = tree.run()
    held = [tree.held_kw(name) for name in SHARES]
    if all(each is not None for each in held):
        assert np.allclose(np.vstack(held).sum(axis=0), outcome.ev_kw)
    return outcome.ev_kw.tolist(), outcome.history, outcome.lower_bound, outcome.totals


@functools.cache
def clean(method, private=True):
    return ending(Tree(FLAT, planned(method, private=private)))


def test_masks_change_nothing_in_the_papers_method():
    assert clean("paper")[:3] == clean("paper", private=False)[:3]


@pytest.mark.parametrize("method", ["paper", "limits"])
def test_a_run_ends_as_the_clean_one_and_no_mask_hides_two_values(method, tmp_path, monkeypatch):
    expected, hidden, apply = clean(method), {}, Masks.apply

    def watched(masks, summand, round):
        assert hidden.setdefault((masks.key, masks.epoch, round), summand.pack()) == summand.pack()
        return apply(masks, summand, round)

    monkeypatch.setattr(Masks, "apply", watched)
    for seed in range(40 if method == "paper" else 8):
        settings = planned(method, impairment=LOSSY, private=True)
        faults = NETWORK | deaths(seed) | {"power_cut": 0.01 * (seed % 3 == 0)}
        above = (FLAT, ONE, MIXED, NESTED)[seed % 4]
        assert ending(Tree(above, settings, seed, tmp_path / str(seed), **faults)) == expected
    assert max(epoch for _, epoch, _ in hidden) > 2
