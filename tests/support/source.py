"""A package's source as syntax trees, for the tests of its structure."""

import ast
import textwrap
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

import alphabeta

PACKAGE = Path(alphabeta.__file__).parent


class Module(NamedTuple):
    name: str  # dotted
    path: Path
    tree: ast.Module

    def origin(self, statement):
        """The module that a `from ... import` names, even if it is relative."""
        package = self.name if self.path.stem == "__init__" else self.name.rpartition(".")[0]
        return resolve_name("." * statement.level + (statement.module or ""), package)


def modules_of(package):
    modules = {}
    for path in sorted(package.rglob("*.py")):
        parts = path.relative_to(package.parent).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        modules[name] = Module(name, path, ast.parse(path.read_text()))
    return modules


def planted(folder, files):
    """A package named alphabeta that has only these files."""
    package = folder / "alphabeta"
    for name, text in files.items():
        path = package / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
    return package
