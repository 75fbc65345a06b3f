"""Capture: taking the top of the stack off it, as a continuation."""

from collections.abc import Callable
from typing import Any

from .._errors import CaptureRefused
from . import marks, segments
from .continuations import Continuation
from .guards import guards_among, suspend_all
from .machine import Machine, submit
from .marks import KIND
from .prompts import Delimiter, new_delimiter
from .segments import Entry, transparent


def capture(
    machine: Machine,
    index: int,
    stays: bool,
    travels: bool,
    fn: Callable[..., Any],
    args: tuple[Any, ...],
    left: bool = False,
) -> Any:
    """The operation that takes everything above the delimiter at `index`, and calls `fn(*args, k)`.

    The delimiter `stays` around the call or not, and `travels` inside `k` or not. `left` says that the guards have run.
    """
    stack = machine.stack
    prompt, base, repeat = stack[index]
    captured, below = marks.split(base)

    # Everything that can refuse comes first.
    guarded = False
    for mark in captured:
        if mark[KIND] == marks.BARRIER:
            raise CaptureRefused(
                f"cannot capture up to {prompt or 'the handler'}: there is a barrier in between. Barriers stand "
                "around each web request, around guard callbacks, and wherever `with barrier()` is used."
            )
        if mark[KIND] == marks.GUARD:
            guarded = True
    above = stack[index + 1 :]
    for position, entry in enumerate(above):
        if type(entry) is not Delimiter and type(entry) is not list:
            above[position] = segments.survey(entry)
    if guarded and not left:
        return _suspend_then_capture(guards_among(captured), index, stays, travels, fn, args)

    watch = stack.watch  # before the coroutine that has set it is closed
    entries: list[Entry] = [new_delimiter((prompt, 0, 1))] if travels else []
    for entry in above:
        if type(entry) is Delimiter:
            entry = new_delimiter((entry.prompt, entry.base - base, entry.repeat))
        elif type(entry) is not list:
            entry = segments.detach(*entry)
        if entry:  # a segment of library code alone leaves no frames
            entries.append(entry)
    del stack[index + stays :]
    if repeat > 1 and not stays:
        stack.append(new_delimiter((prompt, base, repeat - 1)))
    if captured:
        marks.head.set(below)
    return fn(*args, Continuation(entries, captured, watch))


@transparent
async def _suspend_then_capture(guards: Any, *request: Any) -> Any:
    await suspend_all(guards)
    return await submit(capture, *request, True)
