import pytest

from tests.runs.commands import Command


@pytest.fixture
def launch(tmp_path):
    """Starts `python launch.py ...` in a scratch folder, and ends whatever is left afterwards."""
    started = []

    def start(*arguments, **options):
        started.append(Command(arguments, tmp_path, **options))
        return started[-1]

    yield start
    for command in started:
        command.end()
