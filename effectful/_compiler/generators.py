"""What a `@resumable` generator function returns: an object that keeps its identity while its frame is rebuilt.

It is in one of these states.

- *Live*: it passes every call on to a native generator, which Python finalizes as usual.
- *Frozen*: it is a `Frame` at a `yield`, so dropping it runs nothing. That is how a continuation holds it, and how
  a copy begins. It thaws when the continuation is resumed, or when it is used.
- *Captured*: it was running at a capture, and its frame is among those of the continuation.
"""

import contextlib
import inspect
from collections.abc import Callable, Coroutine, Iterable
from types import AsyncGeneratorType, FunctionType, GeneratorType, MethodType
from typing import Any, NamedTuple, NoReturn, Self

from .._errors import NotResumable
from .frames import Frame, fork_loops, read_locals, single_use_manager
from .holders import Suspendable, generators_in, in_use
from .iterators import fork, fork_holder, is_iterator
from .syntax import POINT
from .units import by_code


class Call(NamedTuple):
    """All there is to a generator that has not started."""

    function: "GeneratorFunction"
    args: tuple[Any, ...]
    keywords: dict[str, Any]


class _OnTheClass:
    """A method that only the class has. `copy.copy` looks for `__copy__` there.

    `itertools.tee` looks for it on the instance, and would run a copy for each reader where it should run one for all.
    """

    def __init__(self, method: Callable[[Any], Any]) -> None:
        self._method = method

    def __get__(self, instance: object, owner: type | None = None) -> Callable[[Any], Any]:
        if instance is not None:
            raise AttributeError(self._method.__name__)
        return self._method


class Resumable(Suspendable):
    __slots__ = ("__weakref__", "_frame", "_function", "_native")

    _kind: type
    _prefix: str  # of the attributes of that kind

    def __init__(self, native: Any = None, function: "GeneratorFunction | None" = None) -> None:
        self._native = native
        self._function = function
        self._frame: Frame | None = None
        in_use[:] = [True]

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that `inspect.isgenerator` and its like say yes."""
        return self._kind

    def __getattr__(self, name: str) -> Any:
        if name.startswith(self._prefix) or name in ("__name__", "__qualname__"):
            return getattr(self._live(), name)
        raise AttributeError(f"{self._kind.__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        name = self._frame.point.function if self._frame else getattr(self._native, "__qualname__", "")
        return f"<resumable {self._kind.__name__} object {name} at {id(self):#x}>"

    @_OnTheClass
    def __copy__(self) -> Self:
        if self._is_running():
            raise NotResumable(f"{self!r} is running, and can be copied only while it waits at a `yield`.")
        return self._fork({})

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError("a resumable generator is stored with effectful.dumps(), and copied with copy.copy()")

    def _is_captured(self) -> bool:
        return self._native is None and self._frame is None

    def _is_running(self) -> bool:
        return self._frame is None and (self._native is None or getattr(self._native, f"{self._prefix}running"))

    def _locals(self) -> Any:
        """Those of the native generator, or None if it is not there, is running or has finished."""
        if self._native is None or self._is_running():
            return None
        frame = getattr(self._native, f"{self._prefix}frame")
        return frame and frame.f_locals

    def _read(self, variables: Any) -> tuple[Frame, list[bool] | None]:
        return read_locals(variables, by_code[id(getattr(self._native, f"{self._prefix}code"))])

    def _is_waiting(self) -> bool:
        if (variables := self._locals()) is None:
            return self._frame is not None
        return POINT in variables or any(each._is_waiting() for each in generators_in(variables.values()))

    def _state(self) -> Frame | Call | None:
        """None if it is running or has finished."""
        if (variables := self._locals()) is None:
            return self._frame
        if POINT in variables:
            return self._read(variables)[0]
        assert self._function
        return _call_of(self._function, variables)

    def _freeze(self) -> bool:
        """Say whether that changed anything."""
        if (variables := self._locals()) is None or POINT not in variables:
            return False
        self._frame, switch = self._read(variables)
        del variables  # on Python 3.13 the closed frame would outlive this call, in a cycle with it
        native, self._native = self._native, None
        if switch is not None:
            switch.append(True)
        self._end(native)
        return True

    def _thaw(self) -> None:
        if self._frame is not None:
            point, values, cells = self._frame
            self._begin(native := point.resume(None, values, cells))
            self._native, self._frame = native, None

    def _live(self) -> Any:
        if self._frame is not None:
            thaw([self])
        elif self._native is None:
            raise RuntimeError("asynchronous generator is already running, in a continuation that has captured it")
        return self._native

    def _fork(self, copies: dict[int, Any]) -> Self:
        if self._is_running() and not self._is_captured():
            return self
        copies[id(self)] = twin = type(self)(self._native)  # a finished one has nothing to copy
        was_live = self._freeze()  # so that the frame alone holds what is the generator's own
        try:
            state = self._state()
            if isinstance(state, Frame):
                if refusal := single_use_manager(state):
                    raise refusal
                twin._native, (twin._frame,) = None, fork_loops([state], copies)
            elif state is not None:
                args = [_fork_argument(each, copies) for each in state.args]
                keywords = {name: _fork_argument(each, copies) for name, each in state.keywords.items()}
                twin._become(state.function(*args, **keywords))
        finally:
            if was_live:
                self._thaw()
        return twin

    def _become(self, other: "Resumable") -> None:
        self._native, self._function, self._frame = other._native, other._function, other._frame

    def _finish(self) -> None:
        """Make a new one into one that has finished."""
        raise NotImplementedError

    @staticmethod
    def _begin(native: Any) -> None:
        """Run a remainder up to the `yield` that it begins with."""
        raise NotImplementedError

    @staticmethod
    def _end(native: Any) -> None:
        raise NotImplementedError


def _call_of(function: Any, variables: Any) -> Call:
    """By name wherever Python allows it, so that an edit may reorder the parameters."""
    names = inspect.getargs(code := function.__code__)
    rest = variables[names.varargs] if names.varargs else ()
    count = code.co_argcount if rest else code.co_posonlyargcount
    keywords = {name: variables[name] for name in names.args[count:]} | (variables[names.varkw] if names.varkw else {})
    return Call(function, (*(variables[name] for name in names.args[:count]), *rest), keywords)


def _fork_argument(value: Any, copies: dict[int, Any]) -> Any:
    if is_iterator(value):
        return fork(value, copies)
    fork_holder(value, copies)
    return copies.get(id(value), value)


class Generator(Resumable):
    __slots__ = ()
    _kind, _prefix = GeneratorType, "gi_"

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        return next(self._native or self._live())

    def send(self, value: Any, /) -> Any:
        return self._live().send(value)

    def throw(self, *error: Any) -> Any:
        return self._live().throw(*error)

    def close(self) -> Any:
        return self._live().close()

    def _finish(self) -> None:
        self._native = (each for each in self)
        self._end(self._native)

    @staticmethod
    def _begin(native: Any) -> None:
        next(native)

    @staticmethod
    def _end(native: Any) -> None:
        native.close()


class AsyncGenerator(Resumable):
    __slots__ = ()
    _kind, _prefix = AsyncGeneratorType, "ag_"

    def __aiter__(self) -> Self:
        return self

    def __anext__(self) -> "Step":
        return Step(self, "asend", (None,))

    def asend(self, value: Any, /) -> "Step":
        return Step(self, "asend", (value,))

    def athrow(self, *error: Any) -> "Step":
        return Step(self, "athrow", error)

    def aclose(self) -> "Step":
        return Step(self, "aclose", ())

    def _finish(self) -> None:
        self._native = (each async for each in self)
        self._end(self._native)

    @staticmethod
    def _begin(native: Any) -> None:
        with contextlib.suppress(StopIteration):
            native.asend(None).send(None)

    @staticmethod
    def _end(native: Any) -> None:
        with contextlib.suppress(StopIteration):
            native.aclose().send(None)


class Step(Coroutine[Any, Any, Any]):
    """What `asend`, `athrow` and `aclose` return. Unlike Python's own, it tells a capture what it is doing."""

    __slots__ = ("_args", "_inner", "generator", "method", "native")

    def __init__(self, generator: AsyncGenerator, method: str, args: tuple[Any, ...]) -> None:
        self.generator, self.method, self._args = generator, method, args
        self.native: Any = None
        self._inner: Any = None

    def __await__(self) -> Any:
        return self

    __iter__ = __await__

    def _start(self) -> Any:
        self.native = self.native or self.generator._live()
        self._inner, self._args = getattr(self.native, self.method)(*self._args), ()
        return self._inner

    def send(self, value: Any = None, /) -> Any:
        return (self._inner or self._start()).send(value)

    __next__ = send

    def throw(self, *error: Any) -> Any:
        return (self._inner or self._start()).throw(*error)

    def close(self) -> None:
        """It unwinds a generator that waits inside this step, as Python's own does only from 3.13 on."""
        if self._inner is not None and self.native.ag_running and self.native.ag_await is not None:
            with contextlib.suppress(GeneratorExit, StopIteration, StopAsyncIteration):
                self._inner.throw(GeneratorExit)
                raise RuntimeError("coroutine ignored GeneratorExit")


class GeneratorFunction:
    """A compiled generator function, whose generators it wraps. In all else it passes for that function."""

    __slots__ = ("__weakref__", "_compiled", "_wrap")

    def __init__(self, compiled: FunctionType) -> None:
        is_async = compiled.__code__.co_flags & inspect.CO_ASYNC_GENERATOR
        object.__setattr__(self, "_compiled", compiled)
        object.__setattr__(self, "_wrap", AsyncGenerator if is_async else Generator)

    def __call__(self, /, *args: Any, **keywords: Any) -> Resumable:
        return self._wrap(self._compiled(*args, **keywords), self)  # type: ignore[no-any-return]

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., Any]:
        return self if instance is None else MethodType(self, instance)

    def __getattribute__(self, name: str) -> Any:
        if name in ("_compiled", "_wrap", "__call__", "__get__", "__reduce_ex__"):
            return object.__getattribute__(self, name)
        return getattr(self._compiled, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._compiled, name, value)

    def __delattr__(self, name: str) -> None:
        delattr(self._compiled, name)

    def __reduce_ex__(self, protocol: object) -> str:
        return str(self.__qualname__)

    def __repr__(self) -> str:
        return repr(self._compiled)


def with_states(values: Iterable[Any]) -> list[tuple[Resumable, Frame | Call | None]]:
    """The generators that the values hold, and those that these hold in turn."""
    found: dict[int, tuple[Resumable, Frame | Call | None]] = {}
    todo = list(generators_in(values))
    while todo:
        generator = todo.pop()
        if id(generator) not in found:
            found[id(generator)] = generator, (state := generator._state())
            todo += generators_in(held_by(state))
    return list(found.values())


def generators_of(frames: Iterable[Frame]) -> list[tuple[Resumable, Frame | Call | None]]:
    held = []
    for frame in frames:
        if frame.point.holds_generators:
            held += frame.held()
    return with_states(held) if held else []


def held_by(state: Frame | Call | None) -> Iterable[Any]:
    if isinstance(state, Call):
        return *state.args, *state.keywords.values()
    return state.held() if state else ()


def thaw(values: Iterable[Any]) -> None:
    for generator, _ in with_states(values):
        generator._thaw()
