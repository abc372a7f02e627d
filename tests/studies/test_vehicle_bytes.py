"""With a link, a study shows the vehicles' bytes, and never those of the simulator's sockets."""

import re
import shutil

import pytest

import valleyfill
from tests.release.cases import V1_1_0
from valleyfill.results.views.wording import size
from valleyfill.studies.comparison import compare
from valleyfill.studies.overhead import overhead
from valleyfill.studies.settings import StudySettings

FLAGS = {"fleet": "residential", "evs": 30, "rounds": 3, "processes": 1, "quiet": True}
ON_LINKS, AT_SOCKETS = "Bytes on the vehicles' links", "Bytes at the coordinator's sockets"


def cells(table):
    header, *rows = (re.split(r"\s{2,}", row.strip()) for row in table.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_compare_keeps_the_two_counts_apart():
    findings = compare(StudySettings(**FLAGS), ["paper"], {"link": ["plc", None]}, 1)
    runs, rounds = findings.tables.values()
    alone = valleyfill.run(**FLAGS, link="plc").summary
    total = alone["vehicle_bytes_down"] + alone["vehicle_bytes_up"]
    linked, plain = cells(findings.text.split("\n\n")[1])
    assert (linked["Vehicle bytes"], linked["Bytes"], linked["Messages"]) == (size(total), "-", "-")
    sockets = runs["bytes_down"][1] + runs["bytes_up"][1]
    assert (plain["Vehicle bytes"], plain["Bytes"]) == ("-", size(sockets))

    last = rounds.filter(round=3)
    assert last["bytes_of", "bytes_so_far"].rows() == [
        ("vehicles", total - alone["vehicle_closing_bytes"]),
        ("sockets", sockets - runs["closing_bytes"][1]),
    ]
    seconds = alone["network_seconds"] - alone["link"]["closing_seconds"]
    assert last["network_seconds_so_far"].to_list() == [pytest.approx(seconds), None]

    figures = findings.draw()
    assert [part.axes[1].get_xlabel() for part in figures["comparison"].subfigs] == [
        ON_LINKS,
        AT_SOCKETS,
    ]
    panels = {each.get_title("left"): each for each in figures["comparison_sweep"].axes}
    assert panels[ON_LINKS].get_lines()[0].get_xydata().tolist() == [[0, total]]
    assert panels[AT_SOCKETS].get_lines()[0].get_xydata().tolist() == [[1, sockets]]


def test_rounds_that_an_old_checkpoint_stored_without_them_are_blank(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1_1_0.folder / "inputs", tmp_path / "inputs"))
    shutil.copytree(V1_1_0.folder / "unfinished" / "link", "run")
    result = valleyfill.run(resume=True, out="run", report=False, quiet=True)
    first, *_, last = result.rounds["vehicle_bytes_up"]
    assert first is None and last > 0 and result.summary["vehicle_bytes_up"] is None


def test_overhead_shows_the_same_bytes_however_the_processes_answer():
    vary = {"evs": [30], "messages": ["process", "agent"], "profiles": ["compact"]}
    settings = StudySettings(**FLAGS, link="lte")
    findings = overhead(settings, ["paper"], vary | {"processes": [1]}, 1, lambda _: None)
    alone = valleyfill.run(**FLAGS, link="lte").summary
    down, up = alone["vehicle_bytes_down"], alone["vehicle_bytes_up"]
    for row in cells(findings.text.split("\n\n")[1]):
        assert (row["Vehicle down"], row["Vehicle up"]) == (size(down), size(up))
        assert "Down" not in row
    figures = findings.draw()
    (panel,) = figures["overhead_bytes"].axes
    assert ON_LINKS in panel.get_ylabel()
    assert [line.get_ydata()[0] for line in panel.get_lines()] == [down + up] * 2
    assert figures["overhead_gap"].axes[0].get_xlabel() == ON_LINKS
    assert set(findings.tables["overhead_rounds"]["bytes_of"]) == {"vehicles"}
