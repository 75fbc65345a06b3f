"""Kiselyov, Shan and Sabry, "Delimited Dynamic Binding". Numbers in names are the paper's equations and sections."""

import io
import subprocess
import sys
from pathlib import Path

import pytest

from effectful import Dynamic, NoPrompt, Prompt, Unbound, dumps, reset, resumable, shift
from tests.control.support import SECRET, in_memory, through_bytes

from .support import add, call, dlet

p, r = Dynamic("paper.p"), Dynamic("paper.r")
Q = Prompt("paper.q")


async def test_1_a_compiled_program_does_not_write_to_the_compilers_file():
    def compile_source():
        p.get().write("compiling")
        return lambda: p.get().write("running")

    file, console = io.StringIO(), io.StringIO()
    await dlet(p, console, await dlet(p, file, compile_source))
    assert (file.getvalue(), console.getvalue()) == ("compiling", "running")


async def test_2_a_closure_does_not_keep_its_handler():
    with p.bind(lambda error: "h1"):
        thrower = await dlet(p, lambda error: "h2", lambda: lambda x: p.get()(x))
        assert thrower(0) == "h1"


async def test_section_2_1():
    assert await dlet(p, 1, lambda: dlet(p, 2, p.get)) == 2
    with p.bind(3), r.bind(4):
        assert (await dlet(p, 1, lambda: p.get))() == 3
        assert (await dlet(r, 1, lambda: r.get))() == 4
    with pytest.raises(Unbound):
        (await dlet(p, in_memory, lambda: lambda y: p.get()))(1)


async def test_section_2_3():
    with p.bind(0):
        assert (p.get(), await dlet(p, 1, p.get), p.get()) == (0, 1, 0)


async def test_section_3():
    assert await reset(Q, add, 1, lambda: shift(Q, lambda f: call(f, lambda: f(2)))) == 4
    with pytest.raises(NoPrompt):
        await shift(Q, in_memory)


async def test_3_4_and_5():
    with p.bind(1):
        assert p.get() == 1
        assert await reset(Q, p.get) == 1
        assert await reset(Q, dlet, p, 2, lambda: shift(Q, lambda f: p.get())) == 1


@resumable
async def body_of_6():
    with r.bind(10):
        await shift(Q, in_memory)
        return p.get() + r.get()


async def capture_6():
    with p.bind(1):
        return await reset(Q, body_of_6)


async def apply_6(f):
    with p.bind(2), r.bind(20):
        return await f(0)


async def test_6():
    f = await capture_6()
    assert await apply_6(f) == await apply_6(through_bytes(f)) == 12


@pytest.mark.long
async def test_6_in_another_process():
    script = f"""
import asyncio, sys, effectful
from {__name__} import SECRET, apply_6
print(asyncio.run(apply_6(effectful.loads(sys.stdin.buffer.read(), secret=SECRET))))
"""
    data = dumps(await capture_6(), secret=SECRET)
    printed = subprocess.check_output([sys.executable, "-c", script], input=data, cwd=Path(__file__).parents[2])
    assert printed.strip() == b"12"


async def test_7_the_reset_shift_axiom():
    def context(hole):
        return dlet(p, 2, lambda: add(hole, p.get))

    def m(f):
        return add(lambda: f(p.get()), lambda: f(100))

    with p.bind(10):
        assert await reset(Q, context, lambda: shift(Q, m)) == 114
        assert await reset(Q, m, lambda x: reset(Q, context, x)) == 114


@resumable
async def application():
    try:
        await shift(Q, in_memory)
        raise OSError
    except OSError:
        r.get().append("application")
        raise


async def test_section_4_2_2_the_application_rethrows_to_the_server_that_resumed_it():
    async def serve(name, fn, *args):
        with r.bind(output := []):
            try:
                return await fn(*args)
            except OSError:
                return [*output, name]

    k = await serve("first server", reset, Q, application)
    assert await serve("second server", through_bytes(k)) == ["application", "second server"]


async def test_8_one_variable_is_read_from_both_sides_of_the_prompt():
    @resumable
    async def body():
        v = p.get()
        with p.bind(1):
            await shift(Q, in_memory)
            return v, p.get()

    f = await dlet(p, 0, lambda: reset(Q, body))
    assert await dlet(p, 5, f) == (0, 1)


def translated_dref(prompt):
    return shift(prompt, lambda f: lambda y: call(lambda g: g(y), lambda: f(y)))


def translated_dset(prompt, new):
    return shift(prompt, lambda f: lambda y: call(lambda g: g(new), lambda: f(y)))


def translated_dupp(prompt, fn):
    return shift(prompt, lambda f: lambda y: call(lambda g: g(y), lambda: call(f, lambda: fn(y))))


def translated_dlet(prompt, value, body):
    return call(lambda g: g(value), lambda: reset(prompt, call, lambda z: lambda y: z, body))


@pytest.mark.parametrize(
    ("v", "let", "ref", "assign", "upp"),
    [
        (p, dlet, Dynamic.get, Dynamic.set, Dynamic.apply),
        (Prompt(), translated_dlet, translated_dref, translated_dset, translated_dupp),
    ],
)
async def test_figure_3_and_26_to_33_the_translation_to_prompts_agrees(v, let, ref, assign, upp):
    def inner():
        return add(lambda: assign(v, 300), lambda: upp(v, lambda value: add(value, lambda: assign(v, 4000))))

    assert await let(v, 1, lambda: add(lambda: let(v, 20, inner), lambda: ref(v))) == 20 + 300 + 1 + 4000
    f = await reset(Q, let, v, 10, lambda: add(lambda: shift(Q, in_memory), lambda: ref(v)))
    assert await let(v, 20, lambda: f(2)) == 12


def dmember(value):
    return p.apply(lambda bound: bound is not None and (bound == value or dmember(value)))


def test_32_stack_inspection():
    with p.bind(3), p.bind(None), p.bind(1), r.bind(4), p.bind(2):
        assert [value for value in range(5) if dmember(value)] == [1, 2]


def test_section_6_2_nub():
    def nub(items):
        for index, item in enumerate(items):
            if not dmember(item):
                with p.bind(item):
                    return [item, *nub(items[index + 1 :])]
        return []

    with p.bind(None):
        assert nub([1, 1, 3, 2, 1, 1, 2, 1]) == [1, 3, 2]
