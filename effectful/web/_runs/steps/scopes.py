"""What is in force while the app's code runs: a step up to its next write, an unwinding, or a release."""

import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable, Iterator
from typing import TypeVar

from effectful import barrier

from ..callers import Caller, Dependencies
from ..storage.run import StoredRun
from ..uploads import reader
from .sealing import INHERITED, bound

T = TypeVar("T")


def absent(run: StoredRun) -> Caller:
    """It acts for the browser that had the run last."""
    status = run.status
    user = status.users.get(status.browser)
    return run.runtime.host.absent(status.route, status.home, status.browser, user, starting=not run.state.newest)


def inherited(run: StoredRun, caller: Caller) -> contextlib.AbstractContextManager[None]:
    if caller.present or run.status.inherited is None:
        return contextlib.nullcontext()
    return bound(run.unseal(INHERITED, run.status.inherited))


async def within(run: StoredRun, caller: Caller, work: Callable[[Dependencies], Awaitable[T]]) -> T:
    """Inside the caller's dependencies, and inside `around_step` within those."""
    run.runtime.inside += 1
    try:
        with inherited(run, caller):
            if observer := run.runtime.observer:
                return await observer.around(lambda own: caller.within(functools.partial(_around, run, own)), work)
            return await caller.within(functools.partial(_around, run, work))
    finally:
        run.runtime.inside -= 1


async def _around(run: StoredRun, work: Callable[[Dependencies], Awaitable[T]], dependencies: Dependencies) -> T:
    if run.runtime.around is None:
        with barrier(), reader.bind(run.file):
            return await work(dependencies)
    manager = run.runtime.around()
    if not hasattr(manager, "__aenter__"):
        getattr(manager, "close", str)()
        raise TypeError(
            f"around_step= must return an async context manager, not {type(manager).__name__}. "
            "Put @contextlib.asynccontextmanager on a function that yields."
        )
    async with manager:
        try:
            with barrier(), reader.bind(run.file):
                return await work(dependencies)
        except BaseException as error:
            swallowed = error
            raise
    raise swallowed  # the step has no result, whatever the manager has done about that


@contextlib.contextmanager
def no_stray_cancellation() -> Iterator[None]:
    """The app's code may await something that was cancelled. That is a failure like any other, and counts as one."""
    try:
        yield
    except asyncio.CancelledError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise RuntimeError("it awaited something that had been cancelled") from error
