"""What import-linter cannot see of the layout."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "varpro_workbench"
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")
}


def nodes(kind):
    for path, tree in TREES.items():
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_package_touches_the_private_names_of_another():
    owners = {}
    for path, node in nodes(ast.FunctionDef | ast.ClassDef):
        owners.setdefault(node.name, set()).add(path.parts[0])
    for path, node in nodes(ast.Name | ast.Attribute):
        own = isinstance(node, ast.Name) or ast.unparse(node.value) == "self"
        if own and isinstance(node.ctx, ast.Store):
            owners.setdefault(getattr(node, "id", None) or node.attr, set()).add(path.parts[0])
    touched = [
        f"{path}:{node.lineno}: {node.attr}"
        for path, node in nodes(ast.Attribute)
        if is_private(node.attr) and path.parts[0] not in owners.get(node.attr, [path.parts[0]])
    ]
    touched += [
        f"{path}:{node.lineno}: {each.name}"
        for path, node in nodes(ast.ImportFrom)
        for each in node.names
        if is_private(each.name)
    ]
    assert touched == []
