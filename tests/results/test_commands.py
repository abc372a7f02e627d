import io
import json
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

import pytest

from valleyfill.cli import export, report
from valleyfill.cli.parsing import Parser
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon


def invoke(module, *arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        Parser("command", module.command).run(list(map(str, arguments)))
    return SimpleNamespace(stdout=out.getvalue(), stderr=errors.getvalue())


@pytest.fixture
def run(make_result, tmp_path):
    make_result(horizon=Horizon(0, 6, 60, None, dated=False)).save(tmp_path / "run", report=False)
    return tmp_path / "run"


def test_report_redraws_the_page_that_the_run_wrote(make_result, tmp_path):
    make_result(base_kw=make_result().load["base_kw"].to_numpy()).save(tmp_path)
    page = tmp_path / "report.html"
    original = page.read_bytes()
    page.unlink()
    assert invoke(report, tmp_path).stdout == f"{page}\n"
    assert page.read_bytes() == original
    page.write_text("mine")
    with pytest.raises(InputError, match=r"report\.html is in the way"):
        invoke(report, tmp_path, "--overwrite")
    assert page.read_text() == "mine"


def test_export_prints_its_files_and_warns_on_standard_error(run):
    done = invoke(export, run, "--format", "ocpp1.6")
    assert done.stdout == f"{run / 'ocpp1.6.json'}\n"
    assert "--tz" in done.stderr and "--date" in done.stderr


def test_export_passes_on_every_flag(run):
    flags = "--unit A --volts 100 --phases 1 --max-periods 3 --skip-refused --connector 2"
    invoke(export, run, *f"--format ocpp2.0.1 {flags} --tz +01:00 --date 2025-01-31".split())
    payload = json.loads((run / "ocpp2.0.1.json").read_text())[1]["payload"]
    (schedule,) = payload["chargingProfile"]["chargingSchedule"]
    assert (payload["evseId"], schedule["startSchedule"]) == (2, "2025-01-30T23:00:00Z")
    assert schedule["chargingSchedulePeriod"][0]["limit"] == 110


def test_only_the_runs_own_folder_is_rewritten_unasked(run, tmp_path):
    for _ in range(2):
        invoke(export, run, "--format", "parquet")
    elsewhere = (run, "--format", "parquet", "--out", tmp_path / "tables")
    invoke(export, *elsewhere)
    with pytest.raises(InputError, match="--overwrite"):
        invoke(export, *elsewhere)
    assert invoke(export, *elsewhere, "--overwrite").stdout


def test_a_report_never_goes_into_another_runs_folder(make_result, run, tmp_path):
    make_result([[1.0]]).save(tmp_path / "other", report=False)
    with pytest.raises(InputError, match="another run"):
        invoke(report, run, "--out", tmp_path / "other", "--overwrite")
