"""Imports go one way, and nothing is public by accident."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import effectful
import effectful.stores
import effectful.testing
import effectful.web
from effectful.web._runs import __all__ as DOOR

ROOT = Path(__file__).parents[1]
PUBLIC = {module.__name__: module for module in (effectful, effectful.stores, effectful.testing, effectful.web)}

# What each part may import besides itself. A private layer is open to the one that names it, and a public module
# offers only its `__all__`.
RUNS, FORMS, HTTP = (f"effectful.web._{name}" for name in ("runs", "forms", "http"))
INDEXING = ["effectful.stores._indexing", "effectful.stores._adapter"]
ALLOWED = {
    "effectful/_compiler": ["effectful._errors"],
    "effectful/_control": ["effectful._errors", "effectful._compiler"],
    "effectful/_serialization": ["effectful._errors", "effectful._compiler", "effectful._control"],
    "effectful/stores": ["effectful"],
    "effectful/web": [
        "effectful",
        "effectful.stores",
        *INDEXING,
        "effectful._control.bindings",
        "effectful._control.requests",
        "effectful._serialization.envelope",
        "effectful._serialization.lending",
    ],
    "effectful/testing": [
        *PUBLIC,
        *INDEXING,
        RUNS,
        FORMS,
        HTTP,
        "effectful.web._described",
        "effectful._serialization.sharing",
    ],
    "effectful/_cli": [
        *PUBLIC,
        RUNS,
        HTTP,
        "effectful.web._secrecy",
        "effectful._compiler.checking",
        *(f"effectful._serialization.{name}" for name in ("codec", "edits", "envelope", "lending")),
    ],
    "webapp_demo": [*PUBLIC],
    "examples": [*PUBLIC],
}

# Each room of `effectful.web`, and what it must know nothing of.
UNKNOWN = {
    RUNS: [FORMS, HTTP, "effectful.web._flows", "starlette", "jinja2", "fastapi", "urllib", "itsdangerous"],
    FORMS: [HTTP, "effectful.web._flows", "effectful.stores", "starlette", "jinja2", "fastapi"],
    HTTP: ["effectful.web._flows"],
}


def imports(path, prefix="effectful"):
    """Each (module, name) that a file imports from the library. The name is None for a whole module."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name.startswith(prefix))
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names if module.startswith(prefix))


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


def modules():
    paths = (ROOT / "effectful").rglob("*.py")
    return {".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}


@pytest.mark.parametrize("room", UNKNOWN)
def test_a_room_knows_nothing_of_those_after_it(room):
    own = [path for name, path in modules().items() if f"{name}.".startswith(f"{room}.")]
    found = {f"{module}.{name}." for path in own for module, name in imports(path, "")}
    assert found
    assert [each for each in found if each.startswith(tuple(f"{other}." for other in UNKNOWN[room]))] == []


@pytest.mark.parametrize("part", ["web/_http", "web/_console", "web/_flows.py", "web/_described.py", "testing", "_cli"])
def test_the_engine_has_one_door(part):
    """Besides that there is only the vocabulary of forms."""
    top = ROOT / "effectful" / part
    found = [each for path in ([top] if top.is_file() else top.rglob("*.py")) for each in imports(path, RUNS)]
    assert found
    vocabulary = (f"{RUNS}.questions", f"{RUNS}.uploads")
    assert [each for each in found if each[0] not in vocabulary and (each[0] != RUNS or each[1] not in DOOR)] == []


def test_the_state_machine_has_no_io():
    pure = {f"{RUNS}.{name}" for name in ("machine", "schedule", "state", "errors", "limits")}
    allowed = {*pure, "collections.abc", "dataclasses", "enum", "math", "typing"}
    for name in ("machine", "schedule", "state"):
        path = modules()[f"{RUNS}.{name}"]
        assert {module for module, _ in imports(path, "")} <= allowed
        assert "async " not in path.read_text()


def test_the_engine_loads_without_starlette_or_jinja():
    engine = ", ".join(name for name in modules() if name.startswith(RUNS))
    code = f"""import sys, types, effectful
sys.modules["effectful.web"] = effectful.web = types.ModuleType("web")
effectful.web.__path__ = ["effectful/web"]
sys.modules["starlette"] = sys.modules["jinja2"] = None
import {engine}"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_no_imports_go_in_a_circle():
    """Those for type checking and those inside functions count too."""
    known = modules()
    graph = {
        own: {f"{module}.{name}" if f"{module}.{name}" in known else module for module, name in imports(path)}
        for own, path in known.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(known)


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
