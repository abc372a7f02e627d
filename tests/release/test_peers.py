"""Keys, records and agents of the releases, against today's coordinator."""

import shutil
from pathlib import Path

import pytest

import valleyfill
from tests.release.cases import V1_1_0
from tests.release.promises import assert_allowed, assert_as_released, every, every_release


def serve(release, name, launch):
    """Returns the run's flags with the agent's fleet, and what the agent printed."""
    flags, command = release.served[name]
    if "keys" in flags:
        for key in shutil.copytree(release.folder / "keys", Path("keys")).iterdir():
            key.chmod(0o600)  # git does not keep this
    server, agent = release.serve(name, launch)
    assert agent.status() == 0, agent.err
    assert server.status() == 0, server.err
    return {**flags, "fleet": next((w for w in command if w.endswith(".csv")), None)}, agent.out


@every("served", where=lambda case: "rounds" not in case[0])
def test_an_old_agent_or_key_serves_a_run(release, name, launch):
    flags, _ = serve(release, name, launch)
    assert_as_released("served", flags, release.stored("outcomes")["served"][name])


@pytest.mark.parametrize("release", [V1_1_0], ids=["1.1.0"], indirect=True)
def test_an_old_agent_is_trimmed_to_the_limit_when_the_rounds_run_out(release, launch):
    flags, rules = serve(release, "wire-cut-short", launch)
    assert {"seek", "trim"} <= set(rules.split())
    result = valleyfill.load("served")
    assert_allowed(result, flags)
    assert result.profiles().sum() > result.summary["requested_kwh"] / 2


@every_release
def test_an_old_record_prints_every_value_that_it_did(release, launch):
    printed = launch("messages", release.folder / "record", "--full")
    assert printed.status() == 0, printed.err
    before = (release.folder / "record.txt").read_text("utf-8").splitlines()
    for old, new in zip(before, printed.out.splitlines(), strict=True):
        if "invalid:" in old:
            continue  # 1.0.0 could not print a signal that has a `bound_price`
        words = iter(new.split())
        assert all(word in words for word in old.split()), (old, new)
