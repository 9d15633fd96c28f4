"""Imports and includes run one way, in the order that docs/architecture.md gives."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python" / "modulant"
PYTHON = [
    "utils",
    "engine",
    "data",
    "parameters convert",
    "marks simulate",
    "records",
    "models sampling",
    "likelihoods saving",
    "readers fitting",
    "analysis",
    "estimators",
    "bayes distributed",
    "plot __init__",
    "cli",
    "__main__",
]
PUBLIC = {"bayes", "convert", "distributed", "marks", "plot", "simulate"}
CPP = ["linalg", "inference", "models sampling", "bindings"]


def module_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


MODULES = {module_of(path): path for path in PACKAGE.rglob("*.py*") if path.suffix != ".pyc"}


def imports(path):
    """Our modules that a file imports, at its top or in a function."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, *parts = (stem + alias.name).split(".")
                if top == "modulant":
                    tries = [parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
                    yield next(name for name in map(".".join, tries) if name in MODULES)


def upward(edges, layers):
    rank = {name: k for k, layer in enumerate(layers) for name in layer.split()}
    return sorted({(a, b) for a, b in edges if a != b and rank[a] <= rank[b]})


@pytest.fixture(scope="module")
def graph():
    return {name: set(imports(path)) for name, path in MODULES.items()}


def test_packages_import_only_from_lower_layers(graph):
    edges = [(a.split(".")[0], b.split(".")[0]) for a in graph for b in graph[a]]
    assert ("estimators", "fitting") in edges
    assert upward(edges, PYTHON) == []


def test_modules_form_no_cycle(graph):
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_only_the_modules_of_public_packages_begin_with_an_underscore():
    for name, path in MODULES.items():
        if path.suffix == ".py" and not path.stem.startswith("__"):
            assert "." in name, f"{name} belongs in a package"
            assert path.stem.startswith("_") == (name.split(".")[0] in PUBLIC), name


def test_one_module_has_the_private_imports_of_scikit_learn():
    private = re.compile(r"^\s*from sklearn[\w.]*(\._| import \(?[\w, ]*\b_)", re.MULTILINE)
    texts = {name: path.read_text("utf-8").split("\n\n\n")[0] for name, path in MODULES.items()}
    assert [name for name, text in texts.items() if private.search(text)] == ["utils.sklearn"]


def test_headers_include_only_lower_layers():
    edges = []
    for path in (ROOT / "cpp").rglob("*.?pp"):
        own, text = path.relative_to(ROOT / "cpp").parts[0], path.read_text("utf-8")
        edges += [(own, folder) for folder in re.findall(r'#include "(\w+)/', text)]
        assert own == "bindings" or "#include <pybind11" not in text, path
    assert ("models", "inference") in edges
    assert upward(edges, CPP) == []


def test_the_help_does_not_wait_for_the_estimators():
    program = "import sys, modulant.cli as c; c.main(['--help']); print('sklearn' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.startswith("usage")
    assert run.stdout.endswith("False\n")
