"""`@resumable(version=)` is read from the source, and is no part of what identifies code."""

import ast
import functools
import inspect

import pytest

import effectful
from effectful import NotResumable, resumable
from effectful import resumable as flow
from effectful._compiler.identity import text
from effectful._compiler.source import Source, sources_of
from effectful._serialization.edits.fingerprints import words_in

VERSION = 2


def passing(function):
    @functools.wraps(function)
    async def wrapper():
        return await function()

    return wrapper


@resumable
async def bare():
    return "bare"


@resumable()
async def called():
    return "called"


@effectful.resumable(version=2)
async def qualified():
    return "qualified"


@flow(version=3)
async def aliased():
    return "aliased"


@resumable(version=4)
@passing
async def wrapped():
    return "wrapped"


def never_called():
    @resumable(version=5)
    async def local():
        pass


def version_of(qualname):
    (definition,) = sources_of(__name__)[0].definitions[qualname]
    return definition.version


@pytest.mark.parametrize(("function", "version"), [(bare, 1), (called, 1), (qualified, 2), (aliased, 3), (wrapped, 4)])
async def test_the_version_is_in_the_definition(function, version):
    assert inspect.iscoroutinefunction(function)
    assert await function() == function.__name__
    assert version_of(function.__name__) == version


def test_the_def_need_not_have_run_and_a_wrapper_has_no_version():
    assert version_of("never_called.<locals>.local") == 5
    assert version_of("passing.<locals>.wrapper") == 1


def test_the_version_is_no_part_of_the_identity():
    def identity(decorator):
        source = Source("flows.py", [f"{decorator}\n", "async def f(): await g('x')\n"], {})
        return text(source.tree), text(source.tree, keys=frozenset()), words_in(source.tree)

    assert identity("@resumable") == identity("@resumable()") == identity("@resumable(version=2)")
    assert identity("@resumable")[0] == text(ast.parse("@resumable\nasync def f(): await g('x')"))
    assert identity("@api(version=1)") != identity("@api(version=2)")


def test_a_version_that_the_source_does_not_show_is_refused():
    with pytest.raises(NotResumable, match=r"Write @resumable\(version=2\) above"):

        @resumable(version=VERSION)
        async def computed():
            pass

    async def plain():
        pass

    with pytest.raises(NotResumable, match=r"Write @resumable\(version=2\) above"):
        resumable(version=2)(plain)


@pytest.mark.parametrize(
    ("version", "error"), [("2", TypeError), (2.0, TypeError), (True, TypeError), (None, TypeError), (0, ValueError)]
)
def test_a_version_is_a_whole_number_from_one(version, error):
    with pytest.raises(error, match="version of @resumable"):
        resumable(version=version)


def test_a_version_without_its_name_is_corrected():
    with pytest.raises(TypeError, match=r"write @resumable\(version=2\)"):
        resumable(2)
