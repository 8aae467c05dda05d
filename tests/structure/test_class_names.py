"""A class's name means one thing in the whole package."""

import ast

from tests.support.source import PACKAGE, modules_of, planted


def shared_names(package):
    """A leading underscore does not make another name."""
    homes = {}
    for module in modules_of(package).values():
        for node in ast.walk(module.tree):
            if isinstance(node, ast.ClassDef):
                homes.setdefault(node.name.lstrip("_"), []).append(module.name)
    return {name: modules for name, modules in homes.items() if len(modules) > 1}


def test_no_name_is_given_to_two_classes():
    found = shared_names(PACKAGE)
    assert not found, "\n".join(f"{name}: {modules}" for name, modules in found.items())


def test_a_planted_twin_is_found(tmp_path):
    files = {"api/a.py": "class Result: ...\nclass Model: ...", "solvers/gram/b.py": "class _Result: ..."}
    assert shared_names(planted(tmp_path, files)) == {"Result": ["alphabeta.api.a", "alphabeta.solvers.gram.b"]}
