from pathlib import Path

import pytest

import valleyfill
from valleyfill import InputError
from valleyfill.studies.sweeping import batch
from valleyfill.studies.sweeping.finished import finished_in

FLAGS = {"method": "uncontrolled", "slot_minutes": 60, "processes": 1, "quiet": True}
KEPT = Path("out/.valleyfill-sweep-runs")
FORMAT_1 = b'valleyfill finished runs, format 1\n084d63b1 ["a",{"row":[1.5,null]}]'


class Made(list):
    """The sizes of the runs that were really made. Ctrl-C comes during the run of size `until`."""

    until = None


@pytest.fixture
def made(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("valleyfill.studies.comparison_plots.draw", lambda *_: {})
    sizes, make_result = Made(), batch.make_result

    def counting(case, *rest):
        if len(case.fleet) == sizes.until:
            sizes.until = None
            raise KeyboardInterrupt
        sizes.append(len(case.fleet))
        return make_result(case, *rest)

    monkeypatch.setattr(batch, "make_result", counting)
    return sizes


def sweep(*evs, **flags):
    return valleyfill.sweep({"evs": evs}, **FLAGS, **flags)


@pytest.mark.parametrize("out", [None, "out"])
def test_an_interrupted_sweep_goes_on_from_its_finished_runs(made, out):
    made.until = 4
    with pytest.raises(KeyboardInterrupt):
        sweep(2, 3, 4, out=out, by_round=True)
    resumed = sweep(2, 3, 4, out=out)
    assert made == [2, 3, 4]
    figures = ("evs", "seed", "gap", "peak_kw", "objective", "command")
    assert resumed[figures].equals(sweep(2, 3, 4)[figures])
    assert made == [2, 3, 4] * 2


def test_a_folder_serves_a_longer_sweep_and_no_run_that_differs(made):
    Path("base.csv").write_text("time,kw\n00:00,5\n12:00,5")
    flags = {"out": "out", "base_load": "base.csv", "hours": 24}
    first = sweep(2, **flags)
    assert sweep(2, 3, **flags).head(1).equals(first) and made == [2, 3]
    sweep(2, precision="16", **flags)
    Path("base.csv").write_text("time,kw\n00:00,6\n12:00,6")
    assert sweep(2, **flags)["peak_kw"][0] == pytest.approx(first["peak_kw"][0] + 1)
    sweep(2, overwrite=True, **flags)
    assert made == [2, 3, 2, 2, 2]


def test_the_command_goes_on_and_then_needs_leave_to_replace_its_results(made, command):
    line = "compare --methods uncontrolled --seeds 1 --processes 1 --out out --evs 2,3"
    made.until = 3
    with pytest.raises(KeyboardInterrupt):
        command(line)
    assert "1 of 2 runs were finished before" in command(line).err
    with pytest.raises(InputError, match="already holds results"):
        command(line)
    command(f"{line},4 --resume")
    assert made == [2, 3, 4]


def test_a_damaged_line_costs_only_its_run(made):
    peaks = sweep(2, 3, 4, out="out")["peak_kw"]
    heading, two, three, four, *_ = KEPT.read_bytes().split(b"\n")
    altered = two.replace(b'"peak_kw":', b'"peak_kw":1')
    KEPT.write_bytes(b"\n".join([heading, altered, three, four[:-9]]))
    for _ in range(2):
        assert sweep(2, 3, 4, out="out")["peak_kw"].equals(peaks)
    assert made == [2, 3, 4, 2, 4]


@pytest.mark.parametrize("link", [False, True])
def test_a_users_file_in_the_place_of_the_kept_runs_is_left_alone(made, link):
    KEPT.parent.mkdir()
    mine = Path("mine") if link else KEPT
    mine.write_bytes(content := FORMAT_1 if link else b"my notes")
    if link:
        KEPT.symlink_to(mine.absolute())
    with pytest.raises(InputError, match="in the way"):
        sweep(2, out="out", overwrite=True)
    assert mine.read_bytes() == content and list(KEPT.parent.iterdir()) == [KEPT]


def test_a_sweep_never_replaces_one_of_its_inputs_or_leaves_a_folder_for_nothing(made):
    with pytest.raises(InputError, match="no model"):
        sweep(2, mix="brick", out="out")
    assert not Path("out").exists()
    sweep(2, out="out")
    with pytest.raises(InputError, match="is an input"):
        valleyfill.sweep({"fleet": ["paper", "out/sweep.csv"]}, out="out")


def test_format_1_is_read_and_a_later_one_refused(made):
    KEPT.parent.mkdir()
    KEPT.write_bytes(FORMAT_1)
    with finished_in(KEPT.parent, "sweep", False, {}) as kept:
        assert kept.records == {"a": {"row": [1.5, None]}}
    KEPT.write_bytes(FORMAT_1.replace(b"format 1", b"format 2"))
    with pytest.raises(InputError, match="has format 2"):
        sweep(2, out="out")
