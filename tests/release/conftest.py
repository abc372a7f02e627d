import shutil

import pytest

from tests.runs.conftest import launch  # noqa: F401


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """In a copy of its inputs, since its runs name their files relative to where they started."""
    shutil.copytree(request.param.folder / "inputs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return request.param
