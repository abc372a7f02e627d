import ast
import subprocess
import sys
from pathlib import Path

import pytest

import valleyfill

ROOT = Path(__file__).parents[1]
OURS = {"protocol", "agents", "broker", "valleyfill"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", ["protocol", "agents", "broker"])
def test_a_package_imports_only_itself_and_the_protocol(package):
    found = {name for path in (ROOT / package).rglob("*.py") for name in imported_by(path)}
    assert found & OURS == {package, "protocol"}


def test_the_wire_example_needs_only_pyzmq_and_msgpack():
    found = set(imported_by(ROOT / "examples" / "wire_agent.py"))
    assert found - sys.stdlib_module_names == {"zmq", "msgpack"}


def test_an_agent_process_imports_no_table_plot_or_terminal_library():
    code = "import sys, agents.child; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "zmq" in loaded
    assert not {"polars", "pandas", "matplotlib", "plotly", "rich", "typer"} & set(loaded)


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(valleyfill, name)) for name in valleyfill.__all__)
