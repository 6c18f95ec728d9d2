"""Imports run one way. Lazy and type-only ones count too."""

import ast
import graphlib
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# From the ground up. A folder or file imports only from the rows above its own here.
LAYERS = {
    "portfolio_app": [
        "messages",
        "errors",
        "notes",
        "support",
        "display objectives",
        "settings",
        "constraints",
        "strategy data",
        "accounts",
        "model",
        "allocation analysis",
        "backtesting capital_gains earnings projection trading validation",
        "commands",
        "cli sklearn",
        "__main__",
    ],
    "compsolvers.scenario": [
        "errors kernels risks",
        "linalg",
        "scenarios",
        "sets",
        "problem",
        "subproblem",
        "programs proofs stochastic",
        "finishes",
        "solving",
        "searches branching",
    ],
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("portfolio_app", "compsolvers")
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(path):
    """(module, name), with None for the name where a whole module is imported."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield (inner, None) if inner in FILES else (node.module, alias.name)


IMPORTS = {module: set(imports_of(path)) for module, path in FILES.items()}


def edges(source, target):
    """The imports from inside one package into another."""
    return [
        (module, imported, name)
        for module, found in IMPORTS.items()
        for imported, name in found
        if f"{module}.".startswith(f"{source}.") and f"{imported}.".startswith(f"{target}.")
    ]


@pytest.mark.parametrize("package", LAYERS)
def test_each_layer_imports_only_from_those_below(package):
    height = {name: row for row, names in enumerate(LAYERS[package]) for name in names.split()}

    def part(module):
        return module.removeprefix(package).lstrip(".").split(".")[0]

    assert {part(module) for module in FILES if module.startswith(f"{package}.")} == set(height)
    for module, imported, _ in edges(package, package):
        if not part(imported):  # the package's own front gathers every layer
            assert part(module) == "cli", module
        elif part(module) and part(module) != part(imported):
            assert height[part(imported)] < height[part(module)], (module, imported)


def test_no_file_is_in_a_circle():
    graph = {
        module: {imported for imported, _ in found if imported in FILES} for module, found in IMPORTS.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)


def test_the_application_uses_only_what_compsolvers_exports():
    used = edges("portfolio_app", "compsolvers")
    assert len(used) > 20
    for module, imported, name in used:
        assert name is None or name in getattr(import_module(imported), "__all__", ()), (
            module,
            imported,
            name,
        )
        assert name or imported == "compsolvers", (module, imported)


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("compsolvers", "portfolio_app pandas click rich yfinance"),
        ("compsolvers.algorithms", "compsolvers.scenario numba"),
        ("portfolio_app.data", "compsolvers.scenario"),
        ("portfolio_app.display", "compsolvers"),
    ],
)
def test_what_a_package_knows_nothing_of(package, forbidden):
    assert edges(package, "collections") + edges(package, "dataclasses")
    assert not [edge for other in forbidden.split() for edge in edges(package, other)]


def test_only_the_command_line_knows_click():
    assert {module.split(".")[1] for module, _, _ in edges("portfolio_app", "click")} == {"cli"}


def test_few_modules_lie_loose():
    assert len(list((ROOT / "portfolio_app").glob("*.py"))) <= 10
