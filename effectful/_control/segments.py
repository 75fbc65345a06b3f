"""Segments: the chain of coroutines between two requests to the machine, and what capture makes of one.

A chain of `@resumable` functions becomes a list of frames, outermost first, and its coroutines are closed without
running any of their code. A chain with anything else in it is kept alive as it is, for a single use. The
resumable generators that its frames hold are frozen meanwhile.
"""

import contextvars
import gc
import inspect
from collections.abc import Callable, Sequence
from types import AsyncGeneratorType, CodeType, CoroutineType, GeneratorType
from typing import Any, TypeAlias, TypeVar

from .._compiler.frames import Frame, fork_loops, read_locals, single_use_manager
from .._compiler.generators import Resumable, Step, generators_of
from .._compiler.holders import in_use
from .._compiler.passages import Passage, is_passage, mark_captured, passages_of, through
from .._compiler.source import is_installed, was_made_resumable
from .._compiler.units import by_code
from .._errors import CaptureRefused, NotResumable
from .cancel_scopes import scope_in_frame, scope_of
from .prompts import Delimiter

F = TypeVar("F", bound=Callable[..., Any])

_transparent: set[int] = set()
_dispensable: set[int] = set()


def transparent(function: F) -> F:
    """Declare that whenever this library coroutine can be captured, all it has left to do is return the result."""
    _transparent.add(id(function.__code__))
    return dispensable(function)


def dispensable(function: F) -> F:
    """Declare that a capture may leave this library coroutine out, though a tail call may not."""
    _dispensable.add(id(function.__code__))
    return function


class Live:
    """A suspended chain that cannot be read, because of the function `culprit`."""

    __slots__ = ("coroutine", "culprit", "frozen", "switches")

    def __init__(self, coroutine: Any, switches: list[list[bool]], culprit: CodeType, frozen: list[Resumable]) -> None:
        self.coroutine, self.switches, self.culprit, self.frozen = coroutine, switches, culprit, frozen

    def attach(self) -> Any:
        for switch in self.switches:
            switch.clear()
        while self.frozen:
            self.frozen.pop()._thaw()
        coroutine, self.coroutine = self.coroutine, None
        return coroutine

    def __del__(self) -> None:
        """Python insists on unwinding plain frames. Their `with` blocks must not find the running code's marks."""
        if self.coroutine is not None:
            contextvars.Context().run(self.coroutine.close)

    def refusal(self) -> NotResumable:
        code = self.culprit
        if was_made_resumable(code):
            fix = (
                "Another of its decorators undoes @resumable, as @typechecked and @validate_call do. Move that one to "
                "the functions that it calls."
            )
        elif _is_foreign(code):
            fix = (
                "It is part of an installed library. Unless you can decorate it, keep the capture (in a web flow, the "
                "page) out of what it calls. For a decorator that retries, put it on a function that makes only the "
                "call that may fail, or write a loop with `try`."
            )
        elif code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR):
            fix = "Decorate it with @resumable. If it is a decorator's wrapper, write @resumable above that decorator."
        else:
            fix = "An `__await__` cannot be made resumable: have it return that of a @resumable coroutine."
        return NotResumable(
            f"{code.co_qualname}() ({code.co_filename}, line {code.co_firstlineno}) was on the stack at the capture "
            f"and is not @resumable, so the continuation can be resumed once, but not copied, stored or resumed "
            f"again. {fix}",
            function=code.co_qualname,
        )


def _is_foreign(code: CodeType) -> bool:
    """A library's function, other than the wrappers that @resumable covers."""
    return is_installed(code.co_filename) and "<locals>" not in code.co_qualname


Entry: TypeAlias = Delimiter | list[Frame] | Live


def survey(coroutine: Any) -> tuple[Any, list[Frame], list[list[bool]], CodeType | None]:
    """The arguments of `detach`, read without disturbing the chain. Raises `CaptureRefused` inside a cancel scope."""
    link, frames, switches, culprits = coroutine, [], [], []
    code: CodeType | None
    passages: Sequence[Passage] = ()  # since the last frame
    while link is not None:
        if type(link) is CoroutineType:
            code, native, inner = link.cr_code, link.cr_frame, link.cr_await
        elif type(link) is GeneratorType:
            code, native, inner = link.gi_code, None, link.gi_yieldfrom
        elif type(link) is AsyncGeneratorType:
            code, native, inner = link.ag_code, link.ag_frame if passages else None, link.ag_await
        else:
            code = native = inner = None
        if native is not None and (unit := by_code.get(id(code))) is not None:
            frame, switch = read_locals(native.f_locals, unit, passages)
            frames.append(frame)
            passages = ()
            if switch is not None:
                switches.append(switch)
            if frame.point.managers:
                _refuse_scopes(frame)
        elif id(code) in _dispensable:
            pass
        elif found := passages_of(link):
            passages, inner = (*passages, *found[0]), found[1]
        elif code is not None:
            culprits.append(code)
            if scope := scope_in_frame(link):
                raise _crossing(scope, f"{code.co_qualname}()")
        else:  # an adapter, such as the result of `__await__()` or `__anext__()`
            if type(link).__module__ != "builtins":
                culprits.append(_code_of_adapter(link))
            inner = next((each for each in gc.get_referents(link) if type(each) in _RUNNING), None)
        link = inner
    if passages:  # `anext` has a default, and there is no frame to keep it
        culprits.append(survey.__code__.replace(co_qualname="anext"))
    if in_use:
        for _, state in generators_of(frames):
            if isinstance(state, Frame):
                _refuse_scopes(state)
    return coroutine, frames, switches, min(culprits, key=_blame) if culprits else None


_RUNNING = (CoroutineType, GeneratorType, AsyncGeneratorType, Step)


def _blame(code: CodeType) -> tuple[bool, bool]:
    """What cannot be mended comes first, and last what is there only because a generator is plain."""
    return is_passage(code), not _is_foreign(code)


def _refuse_scopes(frame: Frame) -> None:
    for position in frame.point.managers:
        if scope := scope_of(frame.values[position]):
            raise _crossing(scope, f"{frame.point.function}() line {frame.point.line}")


def _code_of_adapter(adapter: Any) -> CodeType:
    code: CodeType = getattr(adapter.__next__, "__code__", survey.__code__)
    return code.replace(co_qualname=f"{type(adapter).__qualname__}.__next__")


def _crossing(scope: str, where: str) -> CaptureRefused:
    return CaptureRefused(
        f"cannot capture across the {scope} that is open in {where}: it belongs to the running task. "
        "End that block before the capture (in a web flow, before the page), or open it outside the prompt."
    )


def detach(coroutine: Any, frames: list[Frame], switches: list[list[bool]], culprit: CodeType | None) -> Entry:
    for switch in switches:
        switch.append(True)
    generators = generators_of(frames) if in_use else None
    frozen = [each for each, _ in generators if each._freeze()] if generators else []
    if culprit:
        return Live(coroutine, switches, culprit, frozen)
    coroutine.close()
    for point, values, _ in frames if generators else ():
        if point.through is not None:
            mark_captured(values[point.through])
    return frames


def rebuild(frames: list[Frame], hole: Any) -> Any:
    if in_use:
        for generator, _ in generators_of(frames):
            generator._thaw()
    for point, values, cells in reversed(frames):
        hole = point.resume(hole, values, cells)
        if point.through is not None:
            hole = through(values[point.through], hole)
    return hole


def finished(link: Any, frames_too: bool) -> bool:
    """Whether a chain would only pass on the result that it waits for, so that the machine can forget it."""
    while type(link) is CoroutineType:
        code = id(link.cr_code)
        if code not in _transparent:
            unit = by_code.get(code) if frames_too else None
            if unit is None or not unit.tail_points:
                return False
            point = read_locals(link.cr_frame.f_locals, unit)[0].point  # type: ignore[union-attr]
            if point.index not in unit.tail_points or point.holds_generators:
                return False
        link = link.cr_await
    return type(link) is GeneratorType and id(link.gi_code) in _transparent


def check_reusable(entries: Sequence[Entry]) -> bool:
    """Raise `NotResumable` if there is a plain frame or a single-use block. Otherwise, say if there are loops."""
    loops = False
    for entry in entries:
        if type(entry) is list:
            for frame in entry:
                if frame.point.managers and (refusal := single_use_manager(frame)):
                    raise refusal
                if frame.point.is_forked:
                    loops = True
        elif type(entry) is Live:
            raise entry.refusal()
    return loops


def duplicate(entries: Sequence[Entry]) -> Sequence[Entry]:
    """Entries that can be run without affecting these, or `NotResumable`."""
    if not check_reusable(entries):
        return entries
    frames: list[Frame] = []
    for entry in entries:
        if type(entry) is list:
            frames += entry
    forked, twins, done = fork_loops(frames), list(entries), 0  # together, as one iterator may be in several
    for index, entry in enumerate(entries):
        if type(entry) is list:
            twins[index] = forked[done : (done := done + len(entry))]
    return twins
