"""Imports go one way, and nothing is public by accident."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import effectful
import effectful.stores
import effectful.web

ROOT = Path(__file__).parents[1]
PUBLIC = {module.__name__: module for module in (effectful, effectful.stores, effectful.web)}

# What each part may import besides itself. A private layer is open to the one that names it, and a public module
# offers only its `__all__`.
ALLOWED = {
    "effectful/_compiler": ["effectful._errors"],
    "effectful/_control": ["effectful._errors", "effectful._compiler"],
    "effectful/_serialization": ["effectful._errors", "effectful._compiler", "effectful._control"],
    "effectful/stores": ["effectful"],
    "effectful/web": ["effectful", "effectful.stores", "effectful._control.requests"],
    "effectful/_cli": [
        *PUBLIC,
        *(f"effectful.web._{name}" for name in ("inspection", "routes", "settings", "sweeping")),
    ],
    "webapp_demo": [*PUBLIC],
    "examples": [*PUBLIC],
}


def imports(path):
    """Each (module, name) that a file imports from the library. The name is None for a whole module."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name.startswith("effectful"))
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names if module.startswith("effectful"))


@pytest.mark.parametrize("part", ALLOWED)
def test_a_layer_imports_only_from_those_below_it(part):
    def allowed(module, name):
        open_to_it = [part.replace("/", "."), *(layer for layer in ALLOWED[part] if layer not in PUBLIC)]
        if any(f"{module}.{name}.".startswith(f"{layer}.") for layer in open_to_it):
            return True
        return module in ALLOWED[part] and name in [None, *PUBLIC[module].__all__]

    found = [(path.name, *each) for path in (ROOT / part).rglob("*.py") for each in imports(path)]
    assert found
    assert [each for each in found if not allowed(*each[1:])] == []


def test_every_package_is_a_layer():
    packages = {f"effectful/{path.parent.name}" for path in ROOT.glob("effectful/*/__init__.py")}
    assert packages == {part for part in ALLOWED if part.startswith("effectful/")}


@pytest.mark.parametrize("module", PUBLIC.values(), ids=PUBLIC)
def test_nothing_is_public_by_accident(module):
    names = {name for name in vars(module) if not name.startswith("_")}
    files = {path.stem for path in Path(module.__file__).parent.glob("[!_]*.py")}
    assert {name for name in names | files if f"{module.__name__}.{name}" not in PUBLIC} == set(module.__all__)


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("effectful", ["starlette", "pydantic", "anyio", "sqlite3", "asyncpg", "redis"]),
        ("effectful.web", ["asyncpg", "redis", "uvicorn"]),
    ],
)
def test_importing_loads_no_more_than_it_needs(module, unwanted):
    code = f"import sys, {module}; print(*[name for name in {unwanted} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split() == []
