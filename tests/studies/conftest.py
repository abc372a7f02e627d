import sys

import pytest

from valleyfill.cli import _dispatch
from valleyfill.settings import LogSettings
from valleyfill.studies.sweeping.batch import StudyLog
from valleyfill.studies.sweeping.finished import FinishedRuns
from valleyfill.studies.sweeping.measures import Sweeper


@pytest.fixture
def sweeper():
    return Sweeper(StudyLog(LogSettings(quiet=True)), FinishedRuns({}))


@pytest.fixture
def command(capsys):
    """Runs a command line in this process, and returns what it printed."""

    def run(line, *more):
        _dispatch([*line.split(), *map(str, more)])
        return capsys.readouterr()

    return run


@pytest.fixture
def without_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
