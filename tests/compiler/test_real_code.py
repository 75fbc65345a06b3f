"""Other people's code as an oracle: whatever Python compiles must compile here, from every resume point.

Set EFFECTFUL_PACKAGES to a list of more packages or folders to go through.
"""

import dis
import importlib.util
import os
from pathlib import Path
from types import CodeType

import pytest

from effectful._compiler.checking import problems_in
from effectful._compiler.source import NoSource, Source
from effectful._compiler.syntax import can_suspend

PACKAGES = ["anyio", "asyncio", "asyncpg", "fastapi", "redis.asyncio", "starlette", "uvicorn"]
PACKAGES += os.environ.get("EFFECTFUL_PACKAGES", "").split()


def definitions(package):
    folder = Path(package if os.sep in package else importlib.util.find_spec(package).submodule_search_locations[0])
    for path in sorted(filter(Path.is_file, folder.rglob("*.py"))):
        text = path.read_bytes()
        if b"async def" in text or b"yield" in text:
            try:
                source = Source(str(path), importlib.util.decode_source(text).splitlines(keepends=True), {})
                assert source.code
            except (SyntaxError, ValueError):  # written for another Python
                continue
            yield from (each for group in source.definitions.values() for each in group if can_suspend(each.node))


def globals_of(code):
    own = {each.argval for each in dis.get_instructions(code) if each.opname.endswith(("_GLOBAL", "_NAME"))}
    return own.union(*(globals_of(each) for each in code.co_consts if isinstance(each, CodeType)))


def strays(definition):
    """The names that generated code would look for among the globals, and that the function itself never mentions."""
    try:
        known = globals_of(definition.code)
    except NoSource:
        return set()
    compiled = [definition.unit.code, *(point._code for point in definition.unit.points)]
    return set().union(*map(globals_of, compiled)) - known


@pytest.mark.long
@pytest.mark.parametrize("package", PACKAGES)
def test_every_function_compiles_from_every_resume_point(package):
    points, faults = 0, []
    for definition in definitions(package):
        if problems := list(problems_in(definition)):
            faults += problems
        elif names := strays(definition):
            faults.append((definition.source.filename, definition.first_line, names))
        points += len(definition.unit.points) if definition.unit else 0
    assert faults == []
    assert points > 50
