"""Which files compiled code is made from, found by following its names. It does not use the cache's own rule."""

import ast

from tests.support.source import modules_of

_COMPILERS = ("alphabeta.kernels.jit.", "numba.")


def files_compiled_from(package):
    modules = modules_of(package)
    scopes = {name: _scope(module) for name, module in modules.items()}
    pending = list(_compiled_functions(modules, scopes))
    seen = set()
    while pending:
        module, node = pending.pop()
        if (module, node) not in seen:
            seen.add((module, node))
            for name in _names_used(node):
                pending.extend(_definitions(f"{module}.{name}", scopes))
    return {modules[module].path for module, _ in seen}


def _scope(module):
    """For each global name, the statement that defines it or the dotted name that it was imported from."""
    scope = {}
    for node in module.tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            scope[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for name in ast.walk(node):
                if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                    scope[name.id] = node
    for node in ast.walk(module.tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                scope[alias.asname or alias.name] = f"{module.origin(node)}.{alias.name}"
        elif isinstance(node, ast.Import):
            for alias in node.names:
                first = alias.name.partition(".")[0]
                scope[alias.asname or first] = alias.name if alias.asname else first
    return scope


def _compiled_functions(modules, scopes):
    """Those under one of numba's or jit's decorators, and the NamedTuples' methods that a @method stub calls."""
    stubs = set()
    for name, module in modules.items():
        for node in ast.walk(module.tree):
            for decorator in getattr(node, "decorator_list", ()):
                first, dot, rest = ast.unparse(decorator).partition(".")
                origin = f"{scopes[name].get(first.partition('(')[0])}{dot}{rest}"
                if origin.startswith(_COMPILERS):
                    yield name, node
                if origin == "alphabeta.kernels.jit.method":
                    stubs.add(node.name)
    for name, module in modules.items():
        for node in module.tree.body:
            if isinstance(node, ast.ClassDef) and "NamedTuple" in map(ast.unparse, node.bases):
                methods = [member for member in node.body if getattr(member, "name", None) in stubs]
                if methods:
                    yield from ((name, part) for part in (node, *methods))


def _names_used(node):
    """Of a class, only its fields count."""
    parts = [node]
    if isinstance(node, ast.ClassDef):
        parts = [member.annotation for member in node.body if isinstance(member, ast.AnnAssign)]
    used = [one for part in parts for one in ast.walk(part)]
    local = {one.arg for one in used if isinstance(one, ast.arg)}
    names = {ast.unparse(one) for one in used if isinstance(one, ast.Name | ast.Attribute)}
    return {name for name in names if name.partition(".")[0] not in local}


def _definitions(dotted, scopes):
    """The statement behind a dotted name, through any number of imports. There is none for another package's."""
    parts = dotted.split(".")
    for cut in range(len(parts) - 1, 0, -1):
        module = ".".join(parts[:cut])
        found = scopes.get(module, {}).get(parts[cut])
        if isinstance(found, ast.AST):
            return [(module, found)]
        if found and found != f"{module}.{parts[cut]}":
            return _definitions(".".join([found, *parts[cut + 1 :]]), scopes)
    return []
