"""Finding out before a visitor does that the rest of a function cannot be compiled."""

import functools

import pytest

from effectful import NotResumable
from effectful._compiler.checking import compile_problems
from tests.support.driving import start


def nested(depth, indent):
    """Python compiles this, but lowering it needs more blocks than Python allows."""
    lines = [f"{' ' * (indent + level)}async with manager:" for level in range(depth)]
    return "\n".join([*lines, f"{' ' * (indent + depth)}await pause()\n"])


def problems(flow, module):
    return [each for each in compile_problems([flow]) if each.filename == module.__file__]


def test_a_sound_flow_has_every_point_compiled(module_of):
    module = module_of("@resumable\nasync def flow():\n    return await pause() + await pause()")
    assert problems(functools.partial(module.flow), module) == []
    assert [point.ready for point in start(module.flow).k._entries[1][0].point.unit.points] == [True, True]


def test_a_local_function_of_another_module_is_found_before_its_def_has_run(module_of):
    helpers = module_of(f"def make():\n @resumable\n async def deep(manager):\n{nested(12, 2)}")
    module = module_of("@resumable\nasync def flow():\n    await pause()")
    (problem,) = problems(module.flow, helpers)
    assert (problem.function, problem.line) == ("make.<locals>.deep", 4)
    with pytest.raises(NotResumable) as raised:
        helpers.make()
    assert problem.reason == str(raised.value)


def test_a_point_that_fails_is_reported_with_its_line(module_of, monkeypatch):
    def refuse(point, rest):
        if point.line == 6:
            raise SyntaxError("no such luck")

    module = module_of("@resumable\nasync def flow():\n    await pause()\n    await pause(await pause())")
    monkeypatch.setattr("effectful._compiler.points.Point._compile", refuse)
    monkeypatch.setattr("effectful._compiler.checking.is_installed", lambda filename: True)
    monkeypatch.setattr("effectful._compiler.checking.was_read", lambda name: False)
    assert compile_problems([module.flow]) == [("flow", module.__file__, 6, "SyntaxError: no such luck")]
