"""Imports run downward only, and each outside library stays in its own corner."""

import ast
import collections
import graphlib
import re

import pytest
from support import ROOT

from ungrain.specs.registry import FILTERS

SOURCE = ROOT / "src" / "ungrain"
# From the bottom up. A module may import only those before it.
ORDER = """
    errors image raster core windows network specs files noise blind scans learning filters engine
    study batch papers report api cli __main__
""".split()  # noqa: SIM905
OWNERS = {
    "typer": {"cli"},
    "rich": {"report", "cli"},
    "tifffile": {"files"},
    "imagecodecs": {"files"},
    "torch": {"learning"},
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


def modules():
    for path in sorted(SOURCE.rglob("*.py")):
        parts = path.relative_to(SOURCE.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), path


def test_there_is_no_import_cycle():
    """Imports inside functions count too. A package does not import itself through its modules."""
    paths = dict(modules())

    def imported(name):
        for parts in imports(paths[name]):
            found = next(
                (x for n in (0, 1) if (x := ".".join(parts[: len(parts) - n])) in paths), None
            )
            if found not in (None, name, "ungrain"):
                yield found

    graphlib.TopologicalSorter({name: set(imported(name)) for name in paths}).prepare()


def test_every_file_in_filters_declares_a_filter():
    declaring = {entry.function.__module__ for entry in FILTERS if entry.built_in}
    declaring |= {"ungrain.filters.onnx", "ungrain.filters.command"}  # These do so on request.
    assert declaring == {name for name, _ in modules() if name.startswith("ungrain.filters.")}


def test_a_class_or_a_constant_has_one_meaning():
    homes = collections.defaultdict(list)
    for module, path in modules():
        tree = ast.parse(path.read_text("utf-8"))
        names = [node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
        for node in (each for each in tree.body if isinstance(each, ast.Assign | ast.AnnAssign)):
            stored = (
                x
                for x in ast.walk(node)
                if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)
            )
            names += [x.id for x in stored if x.id.isupper() and len(x.id) > 1]
        for name in names:
            homes[name].append(module)
    # Each format, paper and catalogue offers its entries under one agreed name.
    assert {name for name, found in homes.items() if found[1:]} == {"FORMATS", "PAPER", "FAMILIES"}
