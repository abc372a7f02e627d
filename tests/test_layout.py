import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate
from pathlib import Path

import pytest

import valleyfill

ROOT = Path(__file__).parents[1]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module


def ours_imported_by(package):
    files = ((ROOT if (ROOT / package).is_dir() else ROOT / "valleyfill") / package).rglob("*.py")
    found = {name for path in files for name in imported_by(path)}
    return {name.split(".")[1] for name in found if name.startswith("valleyfill.")}


def import_graph():
    """What each module imports of ours, also inside functions and for type checkers only."""
    paths = {}
    for top in ("valleyfill", "agents", "broker", "protocol"):
        for path in (ROOT / top).rglob("*.py"):
            parts = path.resolve().relative_to(ROOT.resolve()).with_suffix("").parts
            name = ".".join(parts).removeprefix("valleyfill.")
            paths[f"valleyfill.{name}".removesuffix(".__init__")] = path
    graph = defaultdict(set)
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else node.module for name in names}
    del graph["valleyfill"]  # its public names are imported on first use
    return {module: found & paths.keys() for module, found in graph.items()}


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


def test_no_modules_import_each_other_in_a_circle():
    assert circle_in(import_graph()) is None


def test_no_sibling_packages_import_each_other_in_a_circle():
    siblings = defaultdict(set)
    for module, found in import_graph().items():
        for other in found:
            ours, theirs = (accumulate(m.split("."), "{}.{}".format) for m in (module, other))
            for own, sibling in zip(ours, theirs, strict=False):
                if own != sibling:
                    siblings[own].add(sibling)
                    break
    assert circle_in(siblings) is None


def test_central_and_settings_do_not_import_what_uses_them():
    assert ours_imported_by("central") == {"central", "agents", "broker", "protocol", "support"}
    assert ours_imported_by("settings") == {"settings", "protocol", "support"}


@pytest.mark.parametrize("package", ["protocol", "agents", "broker"])
def test_a_package_imports_only_itself_and_the_protocol(package):
    assert ours_imported_by(package) == {package, "protocol", "support"}


def test_the_wire_example_needs_only_pyzmq_and_msgpack():
    found = set(imported_by(ROOT / "examples" / "wire_agent.py"))
    assert found - sys.stdlib_module_names == {"zmq", "msgpack"}


def test_an_agent_process_imports_no_table_plot_or_terminal_library():
    code = "import sys, valleyfill.agents.hosting.child; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "zmq" in loaded
    assert not {"polars", "pandas", "matplotlib", "plotly", "rich", "click"} & set(loaded)


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(valleyfill, name)) for name in valleyfill.__all__)


def test_a_plain_run_imports_no_table_plot_or_log_library():
    code = (
        "import atexit, sys; from valleyfill.cli import main\n"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    command = [sys.executable, "-c", code, "--evs", "8"]
    loaded = subprocess.check_output(command, cwd=ROOT, encoding="utf-8").splitlines()[-1].split()
    assert "numba" in loaded
    assert not {"polars", "pandas", "matplotlib", "plotly", "rich", "structlog"} & set(loaded)


def test_the_support_package_imports_nothing_else_of_ours():
    assert ours_imported_by("support") == {"support"}
