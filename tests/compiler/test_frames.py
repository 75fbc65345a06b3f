"""What a frame keeps, what it is called there, and what happens to the original."""

import asyncio
import gc
import textwrap
import threading
from contextlib import nullcontext, suppress

import pytest

from effectful import NotResumable, NotSerializable, dumps, loads, resumable
from effectful._compiler.units import by_code
from tests.support.driving import SECRET, drive, finish, imported, pause, resume, start

DEAD = {
    "never_read": "lock = Lock(); await pause()",
    "read_only_before": "lock = Lock(); lock.locked(); await pause()",
    "an_argument_of_the_await": "lock = Lock(); await pause(lock.locked())",
    "assigned_again": "lock = Lock(); await pause(); lock = Lock(); lock.locked()",
    "assigned_by_the_await": "lock = Lock(); lock = await pause(); print(lock)",
    "only_deleted": "lock = Lock(); await pause(); await pause(); del lock",
    "made_in_each_iteration": "for _ in 'ab':\n lock = Lock(); lock.locked(); await pause()",
    "the_loop_variable": "for lock in map(lambda _: Lock(), 'ab'):\n lock.locked(); await pause()",
    "an_earlier_loop": "for lock in [Lock()]: await ready()\nawait pause()",
    "an_earlier_with": "with Lock(): await ready()\nawait pause()",
    "an_earlier_operand": "print(Lock(), await ready())\nprint(str(1), await pause())",
    "an_earlier_exception": "try: raise OSError(Lock())\nexcept OSError as e: await ready()\nawait pause()",
    "an_earlier_return": "for _ in 'a':\n try: return Lock()\n finally: await ready(); break\nawait pause()",
    "another_branch": "lock = Lock()\nif lock: await pause()\nelse: lock.locked()",
    "after_a_return": "lock = Lock()\nif lock: return await pause()\nlock.locked()",
    "assigned_in_both_branches": "lock = Lock(); x = await pause()\nif x: lock = 1\nelse: lock = 2\nprint(lock)",
    "bound_by_with": "lock = Lock(); await pause()\nwith nullcontext() as lock: print(lock)",
    "bound_by_except": "lock = Lock(); await pause()\ntry: 1 / 0\nexcept Exception as lock: print(lock)",
    "bound_by_match": "lock = Lock()\nmatch [await pause()]:\n case [lock]: print(lock)",
    "bound_by_import": "lock = Lock(); await pause(); import os as lock; print(lock)",
    "bound_by_walrus": "lock = Lock(); await pause()\nif (lock := 1) and lock: print(lock)",
    "hidden_by_a_comprehension": "lock = Lock(); await pause(); print([lock for lock in 'a'])",
    "hidden_by_a_parameter": "lock = Lock(); await pause(); print(lambda lock: lock)",
    "shared_with_a_dead_closure": "lock = Lock(); f = lambda: lock; f(); await pause()",
    "an_annotation": "lock = Lock(); await pause(); x: lock = 1",
    "unless_a_manager_swallows": "lock = Lock()\nwith suppress(OSError): await pause(); lock = 1\nprint(lock)",
    "unless_an_async_one_does": "lock = Lock()\nasync with nullcontext(): await pause(); lock = 1\nprint(lock)",
    "the_subject_of_a_chosen_case": "match Lock():\n case _ if await ready(): await pause()\n case _: pass",
}
LIVE = {
    "read_after": "lock = Lock(); await pause(); lock.locked()",
    "in_the_next_iteration": "lock = Lock()\nfor _ in 'ab': lock.locked(); await pause()",
    "by_a_handler": "lock = Lock()\ntry: await pause(); lock = 1\nexcept OSError: print(lock)",
    "by_a_later_closure": "lock = Lock(); await pause(); print(lambda: lock)",
    "by_a_comprehension": "[(await pause(), lock) for lock in map(lambda _: Lock(), 'a')]",
}


async def ready():
    return True


def flow_of(module_of, body):
    module = module_of("@resumable\nasync def flow():\n" + "".join(f"    {line}\n" for line in body.splitlines()))
    vars(module).update(Lock=threading.Lock, ready=ready, suppress=suppress, nullcontext=nullcontext)
    return module.flow


@pytest.mark.parametrize("name", DEAD)
@pytest.mark.filterwarnings("ignore:'break' in a 'finally' block:SyntaxWarning")
def test_a_dead_local_is_not_stored(module_of, name):
    asked = []
    assert drive("bytes", flow_of(module_of, DEAD[name]), answer=asked.append) is None
    assert asked


@pytest.mark.parametrize("name", LIVE)
def test_a_live_local_is_named_if_it_cannot_be_stored(module_of, name):
    with pytest.raises(NotSerializable) as raised:
        drive("bytes", flow_of(module_of, LIVE[name]))
    assert raised.value.variable == "lock"


@pytest.mark.parametrize("use", ["print(x)", "del x", "x += await pause()", "print(x, await pause())"])
def test_an_unbound_local_stays_unbound(module_of, mode, use):
    with pytest.raises(UnboundLocalError, match="'x'"):
        drive(mode, flow_of(module_of, f"if not pause: x = 1\nawait pause()\n{use}"))


NAMED = """
@resumable
async def flow(orders, shop):
    {before}
    for order in shop.sorted(orders, "{word}"):
        async with shop.lock("{word}"):
            try:
                shop.send(f"{word} {{order!r:>10}}", [await pause(line) + line for line in order], await pause())
            except OSError:
                await pause("{word}")
            finally:
                await pause()
        {after}
"""


@pytest.mark.parametrize(
    "edit",
    [
        {"before": "pass", "word": "a", "after": "pass"},
        {"before": "for order in shop.sorted(orders, 'c'): print(shop.x, await pause())", "word": "b", "after": "0"},
        {"before": "pass", "word": "other words", "after": "with shop.lock('d'): await pause(order := 1)"},
    ],
)
def test_generated_names_are_the_same_on_every_python_and_after_edits(module_of, edit):
    """Stored frames hold these names."""
    points = by_code[id(module_of(NAMED.format(**edit)).flow.__code__)].points
    names = [" ".join(n for n in point.prepare().names if "$" in n) for point in points if 7 < point.line < 15]
    assert names == [
        "$for8a3c $withb072",
        "$1 $2 $4.line $acc3 $for4c6f $for8a3c $withb072",
        "$1 $2 $acc3 $for8a3c $withb072",
        "$except $for8a3c $withb072",
        "$finally $for8a3c $withb072",
        "$except $for8a3c $withb072",
        "$finally $for8a3c",
    ]


def test_adding_a_closure_elsewhere_does_not_strand_an_operand(tmp_path):
    source = """
        from effectful import resumable
        from tests.support.driving import pause

        @resumable
        async def flow(total):
            total += await pause()
            return {}
    """
    with imported(source.format("total"), tmp_path, "gains_a_closure") as old:
        data = dumps(start(old.flow, 1).k, secret=SECRET)
    with imported(source.format("(lambda: total * 10)()"), tmp_path, "gains_a_closure"):
        assert finish(loads(data, secret=SECRET)(2)) == 30


class Manager:
    def __init__(self, log):
        self.log = log

    def __enter__(self):
        pass

    def __exit__(self, *_):
        self.log.append("exit")

    async def __aenter__(self):
        pass

    async def __aexit__(self, *_):
        self.log.append("aexit")


@resumable
async def wrapped_up(log, cycle, inner):
    try:
        with Manager(log):
            async with Manager(log):
                try:
                    try:
                        await inner()
                    except* BaseException:
                        log.append("except*")
                except:  # noqa: E722
                    log.append("except")
    finally:
        log.append("finally")
    return cycle


async def plain():
    await pause()


@pytest.mark.parametrize("inner", [pause, plain])
@pytest.mark.parametrize("copies", [0, 1])
def test_a_continuation_that_dies_in_a_cycle_runs_nothing(inner, copies):
    log, cycle = [], []
    paused = start(wrapped_up, log, cycle, inner)
    cycle.append(paused.k)
    if copies and inner is pause:
        resume(paused)
        assert log == ["aexit", "exit", "finally"]
        log.clear()
    del paused, cycle
    gc.collect(1)
    assert log == []


def test_closing_a_coroutine_that_was_never_captured_runs_its_blocks():
    log = []
    coroutine = wrapped_up(log, None, lambda: asyncio.sleep(0))
    coroutine.send(None)
    coroutine.close()
    assert log == ["except*", "aexit", "exit", "finally"]


def test_a_long_function(module_of):
    body = "\n".join(f"x{n} = await pause({n})" for n in range(1000)) + "\nreturn x0"
    paused = start(flow_of(module_of, body))
    assert resume(paused, 7).k.frames[0].variables == {"x0": 7}


def test_a_long_elif_chain(module_of, mode):
    body = "x = 398\nif x < 0: pass\n" + "\n".join(f"elif x == {n}: return {n}" for n in range(398))
    assert drive(mode, flow_of(module_of, f"{body}\nelse: return await pause(x)")) == 398


@pytest.mark.parametrize(
    ("header", "footer", "depth"),
    [
        ("with nullcontext():", "", 18),  # some releases of 3.12 crash on more, without any decorator
        ("for _ in 'a':", "", 20),
        ("try:", "except OSError: pass", 18),
        ("try:", "finally: pass", 18),
        ("async with nullcontext():", "", 8),
        ("try:", "finally: await ready()", 8),
    ],
)
def test_deep_nesting(module_of, mode, header, footer, depth):
    body = "return await pause(1)"
    for _ in range(depth):
        body = f"{header}\n{textwrap.indent(body, ' ')}\n{footer}"
    assert drive(mode, flow_of(module_of, body)) == 1


def test_nesting_beyond_the_limit_says_what_to_do(module_of):
    with pytest.raises(NotResumable, match=r"flow\(\).*nested blocks.*another @resumable function"):
        flow_of(module_of, "async with " + ", ".join(["nullcontext()"] * 11) + ": await pause()")
