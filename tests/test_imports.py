"""Imports run one way."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("emulator/treecast_emulator", "storage/treecast_storage", "service/treecast")


def imports_by_module():
    """Imports inside functions count too; those for type checking alone do not."""

    def named_in(node):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                member = f"{node.module}.{alias.name}"
                yield member if member in files else node.module
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            for child in ast.iter_child_nodes(node):
                yield from named_in(child)

    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts[1:]).removesuffix(".__init__"): path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
    }
    return {name: set(named_in(ast.parse(path.read_bytes()))) for name, path in files.items()}


IMPORTS = imports_by_module()


def within(module, packages):
    return any(module == package or module.startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("treecast_emulator", "treecast treecast_storage grpc sqlalchemy prometheus_client"),
        ("treecast_emulator.fabric", "treecast_emulator.primitives treecast_emulator.protocols"),
        ("treecast_emulator.primitives", "treecast_emulator.protocols"),
        ("treecast_storage", "treecast treecast_emulator"),
        ("treecast.app", "grpc"),
        ("treecast.controller", "treecast_storage treecast.app treecast.server treecast.live"),
        *(
            (f"treecast.{part}", "treecast_storage sqlalchemy google grpc")
            for part in ("live", "dataplane", "solving", "formats", "refine", "routing")
        ),
        ("treecast.agent", "treecast_storage treecast.app treecast.server treecast.live"),
        ("treecast.client", "treecast_storage treecast.app"),
        ("treecast.console", "treecast_storage treecast.app treecast.server"),
    ],
)
def test_a_layer_imports_nothing_above_it(package, barred):
    modules = [module for module in IMPORTS if within(module, [package])]
    assert modules
    for module in modules:
        assert not [name for name in IMPORTS[module] if within(name, barred.split())], module


# Each row may import the rows below it. What is in no row is the data model, the lowest.
ROWS = (
    "cli __main__",
    "server controller agent console experiments",
    "app client report api timeline_api",
    "wire v1 runtime",
    "timelines",
    "live dataplane",
    "solving formats generators",
    "refine routing",
)


def row_of(module):
    part = module.split(".")[1] if "." in module else ""
    return next((n for n, row in enumerate(ROWS) if part in row.split()), len(ROWS))


def test_the_service_imports_no_row_above():
    upward = [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if within(module, ["treecast"]) and within(name, ["treecast"])
        if row_of(name) < row_of(module)
    ]
    assert not upward


def test_there_is_no_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)
