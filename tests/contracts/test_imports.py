"""Imports point down only, from training to simulation to l3, and form no circle.

An import inside a function counts. One under `if TYPE_CHECKING:` never runs, so it closes no circle.
"""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = "checkpoints", "l3", "simulation", "training"  # from the bottom up


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "l3" else ("l3", *parts)).removesuffix(".__init__")


MODULES = {module_of(path): path for folder in LAYERS for path in (ROOT / folder).rglob("*.py")}


def imported(node, *, for_types):
    """The project's modules that the code under a node imports."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name in MODULES)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "spell imports out from l3"
        for alias in node.names:
            yield from [name for name in (f"{node.module}.{alias.name}", node.module) if name in MODULES][:1]
    skipped = not for_types and isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if skipped else ast.iter_child_nodes(node):
        yield from imported(child, for_types=for_types)


def layer(module):
    return LAYERS.index(MODULES[module].relative_to(ROOT).parts[0])


@pytest.fixture(scope="module")
def trees():
    return {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}


def test_every_spelling_of_an_import_is_seen():
    tree = ast.parse(
        "import numpy, l3.cfa\n"
        "def late():\n    from l3 import runtime\n    from l3.raw import Raw\n"
        "if TYPE_CHECKING:\n    from l3.training import train"
    )
    assert set(imported(tree, for_types=False)) == {"l3.cfa", "l3.runtime", "l3.raw"}
    assert "l3.training" in imported(tree, for_types=True)


def test_imports_point_down(trees):
    edges = [(module, other) for module, tree in trees.items() for other in imported(tree, for_types=True)]
    assert not [f"{module} imports {other}" for module, other in edges if layer(other) > layer(module)]


def test_imports_form_no_circle(trees):
    graph = {module: set(imported(tree, for_types=False)) for module, tree in trees.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])), pytrace=False)


def test_no_folder_of_l3_imports_one_that_imports_it(trees):
    graph = defaultdict(set)
    for module, tree in trees.items():
        paths = [MODULES[own].relative_to(ROOT).parts for own in (module, *imported(tree, for_types=True))]
        own, *others = (path[1] if path[0] == "l3" and len(path) > 2 else None for path in paths)
        graph[own] |= set(others) - {own, None}
    assert "pipeline" in graph["models"]
    TopologicalSorter(graph).prepare()


def test_only_the_planners_ask_which_kind_of_model_they_have(trees):
    """Others use a model's plan, or what every model offers."""
    classes = [node for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    kinds = {"Model"}
    for _ in range(3):
        kinds |= {node.name for node in classes if kinds & set(map(ast.unparse, node.bases))}
    assert {"Auto", "Lights", "TableModel"} < kinds
    named = "|".join(kinds - {"Model"})
    asking = re.compile(
        rf"\b(isinstance|issubclass)\(.*\b({named})\b|\bcase ({named})\("
        r"|\b(getattr|hasattr|type)\(\S*(model|kernel)[,)]|(model|kernel)\.kind (==|!=|in) "
    )
    others = [path for path in MODULES.values() if ROOT / "l3" / "models" not in path.parents]
    assert not [f"{path}: {found[0]}" for path in others if (found := asking.search(path.read_text("utf-8")))]
