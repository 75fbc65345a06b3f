"""The machine: one driver for each task, which runs whatever is on top of a `Stack`.

Invariants:

- Only the coroutine on top runs. Every other one waits in `submit`, the only place that yields to the driver.
  So nesting costs heap, and no Python stack.
- A request is an operation: a plain function of the machine. It changes the stack, and its outcome goes to the new
  top: a result is sent there, an exception is raised there, and an awaitable is pushed and run first.
- An operation that refuses does so before it has changed anything, so the requester gets the error.
- Whatever else a coroutine yields goes through to the event loop, and whatever the loop throws goes to the top.
"""

import asyncio
import types
from collections.abc import Callable, Generator
from contextvars import ContextVar
from types import CoroutineType
from typing import Any, NamedTuple

from .._compiler.support import reraise
from .._errors import CaptureRefused, NoPrompt
from . import marks
from .prompts import Abort, Delimiter, Prompt
from .segments import rebuild, transparent
from .stack import Stack
from .values import fail, give, is_awaitable, wait

active: ContextVar["Machine | None"] = ContextVar("effectful.machine", default=None)
"""A child task inherits this variable, even an eager one, but may not use the machine in it. See `current`."""


class _Request(tuple[Any, ...]):
    """An operation and its arguments. The type tells it from what is meant for the event loop."""

    __slots__ = ()


class _Failure(NamedTuple):
    """An exception for `submit` to raise. `throw()` would lose its context, and treat `GeneratorExit` differently."""

    error: BaseException


def running_task() -> object:
    loop = asyncio._get_running_loop()
    return loop and asyncio.current_task(loop)


def current() -> "Machine | None":
    """The machine that runs the caller."""
    machine = active.get()
    return machine if machine is not None and machine.running and machine.task is running_task() else None


@transparent
@types.coroutine
def submit(operation: Callable[..., Any], *args: Any) -> Generator[Any, Any, Any]:
    """Have `operation(machine, *args)` carried out, by a new machine if this task has none."""
    if current() is None:
        return (yield from Machine().run((operation, args)))
    reply = yield _Request((operation, args))
    if type(reply) is _Failure:
        reraise(reply.error)
    return reply


class Machine:
    __slots__ = ("parent", "running", "stack", "task")

    def __init__(self) -> None:
        self.stack = Stack()
        self.task = running_task()
        self.running = True
        self.parent = active.get()  # only to explain a missing prompt

    def run(self, request: tuple[Any, ...] | None) -> Generator[Any, Any, Any]:
        stack, depth = self.stack, marks.head.get()[marks.DEPTH]
        active.set(self)
        value: Any = None
        error: BaseException | None = None  # if there is one, it goes to the top instead of the value
        while True:
            # 1. Carry out the request, if there is one.
            if request is not None:
                try:
                    value = request[0](self, *request[1])
                except BaseException as raised:
                    error = raised
                else:
                    if type(value) is CoroutineType and not value.cr_suspended:
                        stack.append(value)
                        value = None
                    elif is_awaitable(value):
                        stack.append(wait(value))
                        value = None
                request = None

            # 2. Find the coroutine that gets the outcome.
            if not stack:
                break
            top = stack[-1]
            if type(top) is Delimiter:
                value, error = stack.leave(value, error)
                continue
            if type(top) is list:
                top = stack[-1] = rebuild(top, give(value) if error is None else fail(error))
                value = error = None
            elif error is not None:
                value, error = _Failure(error), None

            # 3. Run it until it makes a request or ends.
            try:
                yielded = top.send(value)
                while type(yielded) is not _Request:
                    self.running = False
                    try:
                        value = yield yielded
                    except GeneratorExit:
                        break  # not running any more
                    except BaseException as raised:
                        error = raised
                    self.running = True
                    yielded = top.send(value) if error is None else top.throw(error)
                    error = None
            except StopIteration as stop:
                value, error = stop.value, None
                stack.pop()
            except BaseException as raised:
                error = raised
                stack.pop()
            else:
                if not self.running:
                    self._destroy(depth)
                    raise GeneratorExit
                request, yielded = yielded, None

        active.set(self.parent)
        self.running, self.task, self.parent = False, None, None  # a child task may keep the machine for long
        if error is None:
            return value
        try:
            if type(error) is Abort:
                raise NoPrompt(f"this continuation was unwinding to {error.prompt!r}, which is not set here.")
            reraise(error)
        finally:
            error = value = None

    def _destroy(self, depth: int) -> None:
        """The caller was closed while it waited. If the collector did that, the context is some other task's."""
        try:
            self.stack.close()
        finally:
            if active.get() is self and self.task is running_task():
                active.set(self.parent)
                marks.head.set(marks.split(depth)[1])


def no_prompt(prompt: Prompt) -> NoPrompt:
    """The error for a prompt that the current machine does not have, or that `Dynamic.apply` hides."""
    machine, own = active.get(), current()
    while machine is not None:
        if machine is not own and any(type(e) is Delimiter and e.prompt == prompt for e in machine.stack[:]):
            return another_task(repr(prompt))
        machine = machine.parent
    return NoPrompt(f"{prompt!r} is not set here. Run this code inside `await reset(prompt, body)`.")


def another_task(what: str) -> CaptureRefused:
    return CaptureRefused(
        f"{what} was set in another task, and control cannot cross a task boundary. Await the code directly, not "
        "through create_task(), gather(), wait_for(), a task group or a thread."
    )


def under(
    machine: Machine, kind: int, key: Any, value: Any, fn: Callable[..., Any], args: tuple[Any, ...], beyond: Any = None
) -> Any:
    """The operation that calls `fn` with one more mark, which no frame has to remove."""
    machine.stack.forget_finished(frames_too=False)
    machine.stack.delimit(None, marks.head.get()[marks.DEPTH], 1)
    marks.push(machine.task, kind, key, value, None, beyond)
    return fn(*args)
