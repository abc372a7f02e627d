"""The same flags and seed give a release's `schedule.csv`, byte for byte, or one as good."""

import valleyfill
from tests.release.cases import V1_0_0, schedule_digest
from tests.release.promises import assert_as_released, every


@every("schedules")
def test_a_schedule_is_the_same(release, name):
    flags = release.schedules[name]
    valleyfill.run(**flags, out="run", report=False)
    assert_as_released("run", flags, release.stored("outcomes")["schedules"][name])


@every("real_fleets")
def test_the_schedule_of_a_real_fleet_is_the_same(release, name, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "cases")
    flags = release.real_fleets[name]
    valleyfill.run(**flags, out=tmp_path / "run", report=False)
    assert_as_released(tmp_path / "run", flags, release.stored("outcomes")["real_fleets"][name])


def test_the_command_line_gives_the_same_schedule(launch, tmp_path):
    command = launch("--evs", 2000, "--out", "run", "--no-report")
    assert command.status() == 0, command.err
    released = V1_0_0.stored("outcomes")["schedules"]["evs-2000-paper"]
    assert schedule_digest(tmp_path / "run") == released
