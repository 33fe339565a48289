"""What import-linter cannot see of the layout."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from varpro_workbench.fields import FIELDS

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


def words_in_code(tree):
    """Names, imports and strings, with their lines. A docstring may speak of anything."""
    prose = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if node not in prose:
            values = (value for _, value in ast.iter_fields(node))
            yield from ((node.lineno, value) for value in values if isinstance(value, str))


def test_no_shared_file_names_a_field():
    names = [field.name for field in FIELDS]
    lists = {"fields.py", "__init__.py", "examples/__init__.py"}
    named = [
        f"{path}:{line}: {text}"
        for path, tree in TREES.items()
        if path.parts[0] not in (*names, "readers") and path.as_posix() not in lists
        for line, text in words_in_code(tree)
        # TIMP's format is called "FLIM Image".
        if re.search("|".join(names), re.sub("/|flim[ -]image", "", text.lower()))
    ]
    assert named == []


def test_the_library_leaves_the_conveniences_to_users():
    methods = [node for path, node in nodes(ast.FunctionDef) if path == Path("results/result.py")]
    conveniences = {node.name for node in methods if ".conveniences " in ast.unparse(node)}
    assert conveniences >= {"plot", "export", "what_next"}
    modules = {(path, each.asname or each.name) for path, each in nodes(ast.alias)}
    modules = {(path, name) for path, name in modules if name.islower()}
    # What has a method of such a name, and is neither a result nor an analysis.
    others = {
        "self",
        "axes",
        "solver",
        "session",
        "options",
        "fits",
        "compounds",
        "quantities",
        "study",
        "listed_in(session)",
    }
    called = {node.func for _, node in nodes(ast.Call)}
    used = [
        f"{path}:{node.lineno}: {ast.unparse(node)}"
        for path, node in nodes(ast.Attribute)
        if node.attr in conveniences or (node.attr == "fit" and node in called)
        if (owner := ast.unparse(node.value)) not in others and (path, owner) not in modules
    ]
    assert used == []
    doors = {path for path, node in nodes(ast.ImportFrom) if "conveniences" in ast.unparse(node)}
    assert doors == {Path("results/result.py")}


@pytest.mark.parametrize(
    ("code", "unneeded"),
    [
        ("", "numpy"),
        ("vw.flim.fit, vw.gcms.resolve, vw.examples", "plotly varpro_workbench.widgets"),
        ("with suppress(SystemExit): main(['--version'])", "numpy"),
        ("with suppress(SystemExit): main(['lab', '--help'])", "numpy"),
        ("import varpro_workbench.fields", "anywidget matplotlib"),
    ],
)
def test_a_door_loads_only_what_it_needs(code, unneeded):
    head = "import sys, varpro_workbench as vw; from contextlib import suppress"
    script = f"{head}; from varpro_workbench.cli import main\n{code}\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "varpro_workbench.cli" in loaded
    assert set(unneeded.split()).isdisjoint(loaded)
