import json

import msgpack
import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.release.cases import RELEASES


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / "run.rec"
    flags = {"evs": 5, "method": "fast", "rounds": 3, "processes": 2, "quiet": True}
    return valleyfill.run(**flags, record=path), path


def test_the_rows_add_up_to_the_runs_traffic(recorded):
    result, path = recorded
    frame, by = valleyfill.messages(str(path)), ["direction", "kind"]
    copies = pl.col("copies")
    summed = frame.group_by(by).agg(copies.sum(), (copies * pl.col("bytes")).sum().alias("bytes"))
    counted = result.traffic.group_by(by).agg(pl.col("messages", "payload_bytes").sum())
    kinds = pl.col("kind").is_in(["join", "signal", "reply", "verdict", "final"])
    assert sorted(summed.filter(kinds).rows()) == sorted(counted.filter(kinds).rows())
    assert frame["seconds"].is_sorted()
    assert set(frame.filter(kind="welcome")["process"]) == {"0", "1"}
    assert frame.filter(kind="signal", repeat=False)["process"].is_null().all()


def test_the_fields_give_the_schedule(recorded):
    result, path = recorded
    frame, load = valleyfill.messages(path), np.zeros(96)
    for fields in frame.filter(kind="final").unique("process")["fields"]:
        for _, start, stop, kw in json.loads(fields)["rows"]:
            load[start:stop] += kw
    assert load == pytest.approx(result.load["ev_kw"].to_numpy())
    closing = json.loads(frame.filter(kind="signal")["fields"][-1])
    assert closing["g"] == pytest.approx(2 * result.load["total_kw"].to_numpy())


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)
def test_an_old_record_has_a_row_for_each_line_that_was_printed(release):
    printed = (release.folder / "record.txt").read_text("utf-8").splitlines()
    frame = valleyfill.messages(release.folder / "record")
    for line, (kind, round) in zip(printed, frame["kind", "round"].rows(), strict=True):
        assert f"{kind:7} round={round} " in f"{line} " or "invalid" in line  # wrongly, by 1.0.0


def test_an_invalid_message_is_a_row_and_a_damaged_record_an_error(recorded, tmp_path):
    whole, path = recorded[1].read_bytes(), tmp_path / "other.rec"
    count = len(valleyfill.messages(recorded[1]))
    path.write_bytes(whole + msgpack.packb([9.0, "up", 1, b"junk"]))
    last = valleyfill.messages(path).row(count, named=True)
    assert (last["kind"], last["bytes"]) == ("invalid", 4) and "error" in json.loads(last["fields"])
    for content, message in [
        (whole[:-3], f"cut short after message {count - 1}"),
        (whole + msgpack.packb([9.0, "up", 1, 7]), f"damaged or cut short after message {count}"),
        (b"id,kw\n", "is not a record"),
    ]:
        path.write_bytes(content)
        with pytest.raises(valleyfill.InputError, match=message):
            valleyfill.messages(path)
    with pytest.raises(valleyfill.InputError, match="needs the path"):
        valleyfill.messages(recorded[0])
