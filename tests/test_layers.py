"""Imports run downward only, and each outside library stays in its own corner."""

import ast
import re

import pytest
from support import ROOT

SOURCE = ROOT / "src" / "ungrain"
# From the bottom up. A module may import only those before it.
ORDER = """
    errors image raster core windows specs network noise blind learning filters engine files study
    batch papers report api cli __main__
""".split()  # noqa: SIM905
OWNERS = {
    "typer": {"cli"},
    "rich": {"report", "cli"},
    "tifffile": {"files"},
    "imagecodecs": {"files"},
    "urllib": {"papers"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path",
    sorted(set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}),
    ids=lambda p: str(p.relative_to(SOURCE)),
)
def test_imports(path):
    layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
    for package, *inside in imports(path):
        assert layer in OWNERS.get(package, {layer})
        if package == "ungrain" and inside[0] != "__version__":
            assert ORDER.index(inside[0]) <= ORDER.index(layer)


def test_the_root_holds_only_the_public_face():
    names = {path.stem for path in SOURCE.glob("*.py")}
    assert names == {"__init__", "__main__", "api", "errors", "raster", "windows"}


def test_the_architecture_page_lists_the_folders_from_the_top():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    folders = [name for name in ORDER if (SOURCE / name).is_dir()]
    assert re.findall(r"^\| `(\w+)/`", page, re.MULTILINE) == folders[::-1]
