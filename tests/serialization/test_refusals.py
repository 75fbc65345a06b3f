"""What cannot be stored is refused with where it is and what to do, and `by_name` is one of the remedies."""

import contextlib
import gc
import inspect
import os
import threading
import time
import types
import weakref

import pytest

from effectful import (
    Dynamic,
    Effect,
    NotResumable,
    NotSerializable,
    StaleContinuation,
    by_name,
    dumps,
    guard,
    handler,
    loads,
    resumable,
)
from effectful._serialization import references
from tests.support.driving import SECRET, finish, imported, pause, resume, start

variable = Dynamic("tests.refusals")
Lock = type(threading.Lock())


class Holder:
    def __init__(self, inside):
        self.inside = inside

    def use(self, *_):
        return self.inside


@pytest.fixture(autouse=True)
def no_resources(monkeypatch):
    for table in ("_resources", "names", "container_names"):
        monkeypatch.setattr(references, table, {})


@resumable
async def local(held):
    await pause()
    return held


@resumable
async def nested(lock):
    deep = {"a": [Holder(lock)]}
    await pause()
    return deep


@resumable
async def temporary(lock):
    return Holder(lock).use(await pause())


@resumable
async def closure(lock):
    def use():
        return lock

    await pause()
    return use()


@resumable
async def bound(lock):
    with variable.bind(lock):
        await pause()


@resumable
async def handled(lock):
    with handler(Effect, Holder(lock).use):
        await pause()


@resumable
async def guarded(lock):
    async with guard(resume=Holder(lock).use):
        await pause()


@resumable
async def entered(lock):
    with lock:
        await pause()


@resumable
async def looping(lock):
    for _ in iter([lock, lock]):
        await pause()


def refusal(value):
    with pytest.raises(NotSerializable) as caught:
        dumps(value, secret=SECRET)
    return caught.value


@pytest.mark.parametrize(
    ("flow", "name", "kind", "fix"),
    [
        (local, "held", Lock, "by_name()"),
        (nested, "deep", dict, "by_name()"),
        (temporary, "Holder(lock).use", types.MethodType, "by_name()"),
        (closure, "use", types.FunctionType, "by_name()"),
        (bound, "tests.refusals", Lock, "Bind it outside the prompt"),
        (handled, "handler", types.MethodType, "by_name()"),
        (guarded, "guard", guard, "by_name()"),
        (entered, "lock", Lock, "End the `with` block"),
        (looping, "iter([lock, lock])", type(iter([])), "Loop over a list"),
    ],
)
def test_the_error_says_where_what_and_how_to_fix_it(flow, name, kind, fix):
    error = refusal(start(flow, threading.Lock()).k)
    lines, first = inspect.getsourcelines(flow)
    line = first + next(index for index, text in enumerate(lines) if "await pause()" in text)
    assert (error.function, error.line, error.variable, error.type) == (flow.__name__, line, name, kind)
    for part in (f"{flow.__name__}()", f"line {line}", __file__, name, "_thread.lock", fix):
        assert part in str(error)


def local_instance():
    class Local:
        pass

    return Local()


def long_chain():
    chain = None
    for _ in range(200_000):
        chain = [chain]
    return chain


@pytest.mark.parametrize(
    ("make", "fix"),
    [
        (lambda: (n for n in range(3)), "Collect its results in a list"),
        (lambda: eval("lambda: 1"), "no source file"),
        (local_instance, "Move it to the top of a module"),
        (lambda: types.ModuleType("nowhere"), "cannot be imported"),
        (long_chain, "nested too deeply"),
    ],
)
def test_each_kind_has_its_own_fix(make, fix):
    error = refusal(start(local, make()).k)
    assert error.variable == "held" and fix in str(error)


def test_the_blame_goes_to_the_inner_continuation():
    assert refusal(start(local, [start(nested, threading.Lock()).k]).k).variable == "deep"


def test_a_plain_value_has_no_function_to_blame():
    error = refusal([threading.Lock()])
    assert (error.function, error.type) == (None, list) and "_thread.lock" in str(error)


def test_a_plain_coroutine_is_named():
    async def undecorated():
        await pause()

    paused = start(undecorated)
    with pytest.raises(NotResumable, match=r"undecorated\(\).*Decorate it with @resumable"):
        dumps(paused.k, secret=SECRET)
    assert resume(paused, mode="once") is None


def test_dead_locals_are_not_stored():
    @resumable
    async def flow():
        lock = answer = threading.Lock()
        assert not lock.locked()
        with contextlib.nullcontext():  # if it swallowed an exception, the old `answer` would be read
            answer = await pause()
        return answer

    assert resume(start(flow), 5, "bytes") == 5


def test_nothing_stored_is_kept_alive():
    holder = Holder(1)
    alive = weakref.ref(holder)
    dumps(start(closure, holder).k, secret=SECRET)
    del holder
    gc.collect()
    assert alive() is None


def test_a_file_that_changed_under_the_process_is_not_believed(tmp_path):
    with imported("def make():\n    return lambda: 'running'\n", tmp_path) as module:
        path = tmp_path / f"{module.__name__}.py"
        path.write_text("def make():\n    return lambda: 'edited'\n")
        os.utime(path, (time.time() + 5,) * 2)
        assert "has changed since it was imported" in str(refusal(module.make()))


@pytest.mark.parametrize(
    "make", [threading.Lock, dict, list, set, lambda: Holder(1), lambda: lambda: 1, local_instance]
)
def test_a_resource_is_whatever_has_its_name_when_loaded(make):
    data = dumps(start(nested, by_name("pool", make())).k, secret=SECRET)
    replacement = by_name("pool", threading.Lock())
    assert finish(loads(data, secret=SECRET)())["a"][0].inside is replacement


@pytest.mark.parametrize("make", [threading.Lock, dict])
def test_a_resource_that_is_not_registered_is_stale(make):
    data = dumps([by_name("pool", make())], secret=SECRET)
    references._resources.clear()
    with pytest.raises(StaleContinuation, match=r"Call by_name\('pool'"):
        loads(data, secret=SECRET)


def test_a_resource_keeps_its_other_name():
    lock = by_name("second", by_name("first", threading.Lock()))
    by_name("first", threading.Lock())
    assert loads(dumps(lock, secret=SECRET), secret=SECRET) is lock
    by_name("second", threading.Lock())
    assert refusal(lock).type is Lock


@pytest.mark.parametrize("args", [(object(), "pool"), ("pool", None), ("pool", "text"), ("pool", 1), ("pool", ())])
def test_by_name_needs_a_name_and_an_identity(args):
    with pytest.raises(TypeError, match="by_name"):
        by_name(*args)
