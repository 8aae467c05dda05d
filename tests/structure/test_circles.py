"""No modules import each other in a circle, not even inside a function or under TYPE_CHECKING."""

import ast

import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tests.support.source import PACKAGE, modules_of, planted


def imports_of(module, modules):
    found = set()
    for node in ast.walk(module.tree):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = module.origin(node)
            for alias in node.names:
                submodule = f"{origin}.{alias.name}"
                found.add(submodule if submodule in modules else origin)
    return found & modules.keys()


def circles(package):
    """The sets of modules that can all reach one another."""
    modules = modules_of(package)
    names = list(modules)
    graph = sparse.lil_array((len(names), len(names)))
    for row, module in enumerate(modules.values()):
        for imported in imports_of(module, modules):
            graph[row, names.index(imported)] = 1
    components = {}
    for name, label in zip(names, connected_components(graph, connection="strong")[1], strict=True):
        components.setdefault(label, []).append(name)
    return [members for members in components.values() if len(members) > 1]


def test_there_is_no_import_circle():
    found = circles(PACKAGE)
    assert not found, "\n".join(map(", ".join, found))


@pytest.mark.parametrize(
    "closing",
    [
        "import alphabeta.data.a",
        "from alphabeta.data import a",
        "from .a import thing",
        "def later():\n    from alphabeta.data.a import thing",
        "if TYPE_CHECKING:\n    from alphabeta.data.a import Thing",
    ],
)
def test_a_planted_circle_is_found(tmp_path, closing):
    chain = {
        "data/__init__.py": "",
        "data/a.py": "from alphabeta.data.b import thing",
        "data/b.py": "from alphabeta.data import c",
        "data/c.py": "import numpy",
        "data/user.py": "from alphabeta.data import a, c",
    }
    assert circles(planted(tmp_path, chain)) == []
    found = circles(planted(tmp_path, {"data/c.py": closing}))
    assert found == [["alphabeta.data.a", "alphabeta.data.b", "alphabeta.data.c"]]
