"""Methods, decorators, scopes and the other things that make a function what it is."""

import functools
import inspect
import sys
import types

import pytest

from effectful import NotResumable, resumable
from tests.support.driving import drive, imported, pause, resume, start


class Parent:
    @resumable
    async def greet(self):
        return await pause("parent")

    @classmethod
    @resumable
    async def make(cls):
        return await pause(cls.__name__)


class Child(Parent):
    def __init__(self):
        self.__secret = "secret"

    @resumable
    async def greet(self, __suffix="!"):
        __first = await super().greet()
        __gone = await pause(1)
        shout = lambda: __first.upper()  # noqa: E731
        words = [await pause(__word) + self.__secret for __word in "ab"]
        del __gone
        return shout(), words, await super().greet() + __suffix, __class__.__name__

    @resumable
    @classmethod
    async def make(cls):
        return await pause("child ") + await super().make()

    @resumable
    @staticmethod
    async def above(x):
        return await pause(x) + x

    @staticmethod
    @resumable
    async def below(x):
        return await pause(x) + x

    @property
    @resumable
    async def secret(self):
        return await pause("the ") + self.__secret


def test_methods_have_super_and_private_names(mode):
    assert drive(mode, Child().greet) == ("PARENT", ["asecret", "bsecret"], "parent!", "Child")


def test_class_methods_static_methods_and_properties(mode):
    assert drive(mode, Child.make) == "child Child"
    assert drive(mode, Child().above, 1) == drive(mode, Child().below, 1) == 2
    assert drive(mode, lambda: Child().secret) == "the secret"


@resumable
async def fibonacci(n):
    return await pause(n) if n < 2 else await fibonacci(n - 1) + await fibonacci(n - 2)


@resumable
async def counts_locally(n):
    calls = 0

    @resumable
    async def down(n):
        nonlocal calls
        calls += await pause(1)
        return n and await down(n - 1) + n

    return await down(n), calls


def test_recursion(mode):
    assert drive(mode, fibonacci, 6) == 8
    assert drive(mode, counts_locally, 3) == (6, 4)


def counted(function):
    @functools.wraps(function)
    async def wrapper(*args):
        try:
            return [await function(*args)]
        finally:
            wrapper.calls += 1

    wrapper.calls = 0
    return wrapper


def passing_on(function):
    @functools.wraps(function)
    def wrapper(*args):
        return function(*args)

    return wrapper


@resumable
@counted
@passing_on
@counted
async def covered(x):
    return await pause(x) + await pause(x)


@counted
@resumable
async def uncovered(x):
    return await pause(x)


@passing_on
@resumable
async def under_a_sync_wrapper(x):
    return await pause(x)


def test_above_other_decorators_it_covers_their_wrappers(mode):
    before = covered.calls
    assert drive(mode, covered, 2) == [[4]]
    assert covered.calls == before + 1
    assert str(inspect.signature(covered)) == "(x)"


def test_below_a_sync_wrapper(mode):
    assert drive(mode, under_a_sync_wrapper, 2) == 2


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
def test_below_an_async_wrapper_the_error_names_it(transfer):
    paused = start(uncovered, 1)
    with pytest.raises(NotResumable, match=r"counted\.<locals>\.wrapper.*@resumable above that decorator"):
        resume(paused, 5, transfer)
    assert resume(paused, 5, "once") == [5]


def test_decorating_twice_changes_nothing():
    assert resumable(fibonacci) is fibonacci


def test_every_kind_of_parameter(mode, module_of):
    module = module_of("""
        @resumable
        async def flow(a, /, b=2, *rest, c, d=4, **more):
            await pause()
            return a, b, rest, c, d, more
    """)
    assert drive(mode, lambda: module.flow(1, c=3, e=5)) == (1, 2, (), 3, 4, {"e": 5})


def test_builtins_may_be_shadowed(mode, module_of):
    module = module_of("""
        from contextlib import nullcontext
        iter = next = aiter = anext = set = tuple = type = isinstance = None
        BaseException = AssertionError = StopAsyncIteration = None

        class Once:
            def __aiter__(self): return self
            async def __anext__(self): return 1

        @resumable
        async def flow(locals=1, super=2):
            for list in [3]:
                async with nullcontext():
                    with nullcontext():
                        async for dict in Once():
                            try:
                                assert await pause(0)
                            except:
                                return {await pause(x) for x in (locals, super, list, dict)}
    """)
    assert drive(mode, module.flow) == {1, 2, 3}


def test_globals_are_assigned_in_the_module(mode, module_of):
    module = module_of("""
        @resumable
        async def flow():
            if True:
                global total, os
            total = await pause(1)
            total += await pause(2)
            import os.path
    """)
    drive(mode, module.flow)
    assert (module.total, module.os.__name__) == (3, "os")


@resumable
async def introspects(a):
    b = await pause(2)
    for c in [3]:  # noqa: B007
        await pause()
        return locals(), vars(), dir(), eval("a + b"), eval("c", None)


def test_locals_sees_the_users_variables_and_no_others(mode):
    variables = {"a": 1, "b": 2, "c": 3}
    assert drive(mode, introspects, 1) == (variables, variables, ["a", "b", "c"], 3, 3)


def test_postponed_annotations_stay_postponed(mode, tmp_path):
    source = """
        from __future__ import annotations
        from effectful import resumable
        from tests.support.driving import pause

        @resumable
        async def flow(x: Missing = 1) -> Missing:
            y: Missing = await pause(x)
            def inner(z: Missing = await pause(y)) -> Missing: ...
            return inner.__annotations__, flow.__annotations__["x"]
    """
    with imported(source, tmp_path) as module:
        assert drive(mode, module.flow) == ({"z": "Missing", "return": "Missing"}, "Missing")


@pytest.mark.skipif(sys.version_info < (3, 12), reason="type parameters came with Python 3.12")
def test_type_parameters(mode, module_of):
    module = module_of("""
        from typing import cast

        class Box[T]:
            @resumable
            async def put[U](self, item: U, bound=int) -> U:
                kept: list[U] = [cast(U, await pause(item))]
                def first[V: bound](items: list[V] = await pause(kept)) -> V:
                    return items[0]
                type Alias[V] = list[V] | bound
                class Inner[W](dict):
                    pass
                return first(), first.__type_params__[0].__bound__, Alias.__value__.__args__[1], Inner.__qualname__
    """)
    assert drive(mode, module.Box().put, 5) == (5, int, int, "Box.put.<locals>.Inner")
    assert [each.__name__ for each in module.Box.put.__type_params__] == ["U"]


@resumable
async def handles(outer):
    try:
        raise outer
    except KeyError:
        try:
            await pause()
        except OSError as error:
            await pause("again")
            return error.__context__.args, sys.exception() is error


def test_an_exception_thrown_in_at_a_suspension_gets_its_context(mode):
    def answer(question):
        if question is None:
            raise OSError

    assert drive(mode, handles, KeyError("first"), answer=answer) == (("first",), True)


def test_without_source_the_error_says_what_to_do():
    namespace = {}
    exec("async def flow(): pass", namespace)
    with pytest.raises(NotResumable, match=r"source of flow\(\).*\.py file") as raised:
        resumable(namespace["flow"])
    assert raised.value.function == "flow"


@types.coroutine
def generates():
    yield


@pytest.mark.parametrize(
    ("thing", "cause"),
    [(passing_on, "not an `async def`"), (Child, "not an `async def`"), (generates, "types.coroutine")],
)
def test_only_coroutine_and_generator_functions_are_accepted(thing, cause):
    with pytest.raises(NotResumable, match=f"{thing.__name__}: .*{cause}"):
        resumable(thing)


@pytest.mark.parametrize(
    "block",
    [
        "prices: dict[str, int] = {'b': 1, 'a': 2}",
        "prices: dict[str, int]; prices = {'b': 1, 'a': 2}",
        "prices: dict[str, int] = await pause({'b': 1, 'a': 2})",
        "for _ in 'x': prices: dict[str, int] = {'b': 1, 'a': 2}",
        "if True: prices: dict = {'b': 1, 'a': 2}; await pause()",
    ],
)
def test_a_variable_that_a_closure_shares_may_be_annotated(mode, module_of, block):
    module = module_of(f"""
        @resumable
        async def flow():
            await pause()
            {block}
            class Row:
                prices: int = 1
            return sorted(prices, key=lambda n: prices[n]), list(Row.__annotations__)
    """)
    assert drive(mode, module.flow) == (["b", "a"], ["prices"])
