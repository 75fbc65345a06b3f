"""`hold`: a resource that belongs to the run, and not to one of its branches."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from effectful import resumable, shift0

from ..steps.step import current_step
from ..steps.suspensions import FLOW, HOLD, Entering


class hold:
    """An `async with` block whose code runs only while the run holds a resource, such as a seat.

    `take()` is called on entering, and again if the visitor answers a page inside the block after the run had left it.
    `release()` is called once the run has moved on outside the block, on any branch, or has ended. Both may be async.
    After a crash `release` may come twice, or without its `take`, so it must give up only what is this run's.
    """

    def __init__(self, take: Callable[[], object], release: Callable[[], object]) -> None:
        for given in (take, release):
            if inspect.iscoroutine(given):
                given.close()
        for given in (take, release):
            if not callable(given):
                raise TypeError(
                    f"hold() takes two functions, not {given!r}. Pass them without calling them, as in "
                    "hold(partial(reserve, seat), partial(release, seat))."
                )
        _check_arguments(release)
        self._take = take
        self._release = release
        self._scope: Any = None

    @resumable
    async def __aenter__(self) -> None:
        if self._scope is not None:
            raise RuntimeError("a hold is for one block. Call hold(take, release) again for another.")
        current_step()
        name = await shift0(FLOW, functools.partial(Entering, self._release))
        await current_step().holds.take(name, self._take)
        self._scope = HOLD.bind((name, self._take, self._release))
        self._scope.__enter__()

    async def __aexit__(self, *details: Any) -> None:
        self._scope.__exit__(*details)

    def __enter__(self) -> None:
        raise TypeError("a hold is entered with `async with hold(take, release):`")

    def __exit__(self, *details: object) -> None: ...


def _check_arguments(release: Callable[..., object]) -> None:
    """It is first called long after `take`, when an error can only be logged and the resource stays taken."""
    call = release if isinstance(release, functools.partial) else functools.partial(release)
    if inspect.isfunction(call.func) or inspect.ismethod(call.func):
        try:
            inspect.signature(call.func, follow_wrapped=False).bind(*call.args, **call.keywords)
        except TypeError as error:
            raise TypeError(
                f"hold() could never call its release, {call.func.__qualname__}(): {error}. It adds no arguments, so "
                "give them all, as in partial(release, seat)."
            ) from None
