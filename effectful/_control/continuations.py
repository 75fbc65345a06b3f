"""Continuations: what they show of themselves, and how they go back on the stack."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .._compiler.frames import Frame
from .._compiler.generators import thaw
from .._compiler.support import UNSET, reraise
from .._compiler.surroundings import inputs_of
from .._compiler.turns import Inside, Turn, blocks_of, rank_in_line
from .._errors import NotResumable
from . import marks, segments
from .guards import guards_among, resume_then
from .machine import Machine, submit
from .marks import Mark
from .prompts import CLOSING, Abort
from .segments import Entry, Live, dispensable, transparent
from .stack import Watch
from .values import quote


class StackFrame:
    """A function that waits in a continuation."""

    __slots__ = ("_frame", "filename", "function", "line", "module")

    def __init__(self, frame: Frame) -> None:
        definition = frame.point.unit.definition
        self._frame = frame
        self.module = definition.source.module
        self.function = definition.qualname
        self.filename = definition.source.filename
        self.line = frame.point.line

    @property
    def variables(self) -> dict[str, Any]:
        """The locals that it still needs."""
        return {name: v for name, v in self._frame.variables().items() if v is not UNSET and not name.startswith("$")}

    @property
    def rank(self) -> tuple[int, int]:
        """How many awaits and yields come before this one: in the function, and on its line."""
        return self._frame.point.index, rank_in_line(self._frame.point)

    @property
    def loops(self) -> list[tuple[int, int | None]]:
        """Outermost first: the line of each, and a number that grows with its turns, if its iterator tells."""
        return [(each.line, each.number) for each in self._blocks() if isinstance(each, Turn) and not each.recursive]

    def _blocks(self) -> list[Turn | Inside]:
        """The loops and `with` blocks that it is in, outermost first."""
        return blocks_of(self._frame)

    def _inputs(self) -> list[Any]:
        """The values from which the call that it waits in may have got its arguments."""
        names = inputs_of(self._frame.point)
        return [value for name, value in self.variables.items() if name in names]

    def __repr__(self) -> str:
        return f"<StackFrame {self.module}:{self.function}:{self.line}>"


class Continuation:
    """The rest of a computation, up to a prompt. The control operators, `handle` and `loads` make them."""

    __slots__ = ("__weakref__", "_entries", "_frozen", "_marks", "_shareable", "_used", "_watch")

    def __init__(self, entries: Sequence[Entry], captured: Sequence[Mark], watch: Watch | None = None) -> None:
        self._entries = entries
        self._marks = captured
        self._watch = watch
        self._frozen: Sequence[object] = ()  # generators on the heap that were stored with it
        self._shareable = False  # known to have nothing in it that a resume would change
        self._used: NotResumable | Live | None = None  # why it cannot be used again

    @transparent
    async def __call__(self, value: Any = None) -> Any:
        """Resume with a value, leaving this continuation as it is."""
        return await submit(_resume, self, True, quote, (value,))

    @transparent
    async def once(self, value: Any = None) -> Any:
        """Resume with a value for the last time, which saves a copy."""
        return await submit(_resume, self, False, quote, (value,))

    @transparent
    async def throw(self, error: BaseException | type[BaseException]) -> Any:
        """Resume by raising an exception at the hole."""
        if isinstance(error, type) and issubclass(error, BaseException):
            error = error()
        if not isinstance(error, BaseException):
            raise TypeError(f"throw() takes an exception, not {error!r}")
        return await submit(_resume, self, True, reraise, (error,))

    @transparent
    async def run(self, fn: Callable[..., Any], /, *args: Any) -> Any:
        """Resume by evaluating `fn(*args)` at the hole, inside the captured bindings and `try` blocks."""
        if not callable(fn):
            raise TypeError(f"run() takes a function, not {fn!r}. To resume with a value, write `await k(value)`.")
        return await submit(_resume, self, True, fn, args)

    @transparent
    async def aclose(self) -> None:
        """Use the continuation up by unwinding it, so that its `finally` blocks and guards run."""
        if self._used is None:
            await submit(_close, self)

    def __copy__(self) -> "Continuation":
        twin = Continuation(segments.duplicate(self._unused()), self._marks, self._watch)
        twin._frozen = self._frozen
        return twin

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Continuation is stored with effectful.dumps(), and copied with copy.copy()")

    @property
    def frames(self) -> list[StackFrame]:
        """The `@resumable` functions that wait in it, outermost first."""
        return [StackFrame(frame) for entry in self._entries if type(entry) is list for frame in entry]

    @property
    def bindings(self) -> list[tuple[str, Any]]:
        """The name and value of each dynamic binding that it holds, outermost first."""
        return [(key, value) for kind, key, value, _ in self._marks if kind == marks.BINDING]

    def __repr__(self) -> str:
        places = " > ".join(f"{frame.function}:{frame.line}" for frame in self.frames)
        return f"<Continuation {'used' if self._used else places or 'without @resumable frames'}>"

    def _unused(self) -> Sequence[Entry]:
        if self._used is not None:
            reason = self._used.refusal() if isinstance(self._used, Live) else self._used
            raise NotResumable(str(reason), function=reason.function)
        return self._entries

    def _take(self, copy: bool) -> Sequence[Entry]:
        """What cannot be copied is handed over instead, and the reason is kept for whoever tries again."""
        entries = self._unused()
        if copy:
            try:
                twins = segments.duplicate(entries)
                self._shareable = twins is entries
                return twins
            except NotResumable as refusal:
                self._used = NotResumable(str(refusal), function=refusal.function)
        else:
            self._used = _USED
            for entry in entries:
                if type(entry) is Live:
                    self._used = entry
        self._entries = self._marks = ()
        self._shareable = False
        return entries


_USED = NotResumable("this continuation was used up by once() or aclose(). Use `await k(value)` to keep it.")


def _resume(machine: Machine, k: Continuation, copy: bool, fn: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    if k._watch is not None and k._watch is not machine.stack.watch:
        return _resume_watched(machine, k._watch, k, copy, fn, args)
    captured = k._marks
    entries = k._entries if copy and k._shareable else k._take(copy)
    if k._frozen:
        thaw(k._frozen)
        k._frozen = ()
    machine.stack.forget_finished(True)
    machine.stack.reinstate(entries, captured, machine.task)
    guarded = False
    for kind, _, _, block in captured:
        if block is not None:
            block._task = id(machine.task)
            guarded = guarded or kind == marks.GUARD
    return resume_then(guards_among(captured), fn, args) if guarded else fn(*args)


@dispensable
async def _resume_watched(machine: Machine, watch: Watch, *request: Any) -> Any:
    outer, machine.stack.watch = machine.stack.watch, watch
    try:
        result = await submit(_resume, *request)
    except (Exception, Abort):
        watch.check()
        raise
    finally:
        machine.stack.watch = outer
    watch.check()
    return result


def _close(machine: Machine, k: Continuation) -> Any:
    machine.stack.delimit(CLOSING, marks.head.get()[marks.DEPTH], 1)
    return _resume(machine, k, False, reraise, (Abort(CLOSING, None, 0),))
