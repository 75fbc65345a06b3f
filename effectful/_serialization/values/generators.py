"""Resumable generators, their functions, and the context managers that are made of them.

One that waits at a `yield` is stored as a continuation of that one frame, so every rule for frames holds for it.
"""

import contextlib
import threading
from typing import Any

from ..._compiler.frames import Frame
from ..._compiler.generators import AsyncGenerator, Call, Generator, GeneratorFunction, Resumable, generators_of
from ..._compiler.units import by_code
from ..._control.continuations import Continuation
from ..._errors import StaleContinuation
from ..reduction import Reduced, Refused, later
from ..references import is_importable, lookup
from .pickler import Pickler, frames_of


class _Met(threading.local):
    """The frozen generators of the `dumps` or `loads` that this thread is in."""

    def __init__(self) -> None:
        self.generators: list[Resumable] = []


_met = _Met()


def hand_over(value: object) -> None:
    """After `dumps` or `loads`. A continuation thaws its frames' generators itself, and is told of the others."""
    generators, _met.generators = _met.generators, []
    if generators and type(value) is Continuation:
        own = {id(each) for each, _ in generators_of(frames_of(value))}
        value._frozen = [each for each in generators if id(each) not in own]


def reduce_generator(writer: Pickler, original: Resumable) -> Reduced:
    args = (type(original) is AsyncGenerator,)
    if original._is_captured():  # its frame is in a continuation
        return generator, args
    if original._is_running():
        raise Refused("It is running, outside the prompt or in another task. Store it while it waits at a `yield`.")
    original._freeze()
    state = original._state()
    if isinstance(state, Frame):
        _met.generators.append(original)
        return later(generator, args, wind, (Continuation([[state]], ()),))
    return later(generator, args, wind, (_version(state.function), *state) if state else ())


def _version(function: Any) -> int | None:
    return by_code[id(function.__code__)].definition.version


def generator(is_async: bool) -> Resumable:
    return AsyncGenerator() if is_async else Generator()


def wind(target: Resumable, state: tuple[Any, ...]) -> None:
    """The state is a continuation, a version and a call that has not started, or nothing once it has finished."""
    if not state:
        target._finish()
    elif len(state) == 1:
        (frame,) = frames_of(state[0])
        if frame.point.unit.is_async != (type(target) is AsyncGenerator):
            raise StaleContinuation(_OTHER_KIND, function=frame.point.function, line=frame.point.line)
        target._frame = frame
        _met.generators.append(target)
    else:
        target._become(_called(target, state[0], Call(*state[1:])))


_OTHER_KIND = "it is no longer the kind of @resumable generator that was stored"


def _called(target: Resumable, version: int, call: Call) -> Resumable:
    function: Any = call.function
    reason = None
    if type(function) is not GeneratorFunction or function._wrap is not type(target):
        reason = _OTHER_KIND
    elif _version(function) != version:
        reason = f"the generator was called under version {version}, and the code has version {_version(function)}"
    if reason:
        raise StaleContinuation(f"{getattr(function, '__qualname__', function)}(): {reason}")
    return function(*call.args, **call.keywords)  # type: ignore[no-any-return]


def reduce_generator_function(original: Any) -> Reduced:
    if is_importable(original):
        return lookup, (original.__module__, *original.__qualname__.split("."))
    return generator_function, (original._compiled,)


def generator_function(compiled: Any) -> GeneratorFunction:
    if not by_code[id(compiled.__code__)].is_generator:
        raise StaleContinuation(f"{compiled.__qualname__}(): {_OTHER_KIND}")
    return GeneratorFunction(compiled)


def reduce_manager(original: Any) -> Any:
    """Not by the names of its class and attributes, which are private to each version of Python."""
    if not isinstance(original.gen, Resumable):
        return NotImplemented
    call = [getattr(original, name) for name in _UNTIL_ENTERED if hasattr(original, name)]
    return manager, (original.gen, *call)


_UNTIL_ENTERED = ("func", "args", "kwds")


def manager(inner: Resumable, *call: Any) -> Any:
    decorator: Any = contextlib.asynccontextmanager if type(inner) is AsyncGenerator else contextlib.contextmanager
    made = decorator(lambda: inner)()
    for name in _UNTIL_ENTERED:
        delattr(made, name)
    vars(made).update(zip(_UNTIL_ENTERED, call, strict=False))
    return made
