"""`dumps` and `loads`."""

import contextlib
import io
import pickle
import sys
from typing import Any

from .._compiler.holders import in_use
from .._compiler.points import Point
from .._control.continuations import Continuation
from .._errors import EffectError, SharedValueWarning, StaleContinuation
from . import diagnosis, references
from .edits.places import Place
from .edits.skipping import Skipped, skipped_before
from .envelope import Secret, seal, unseal
from .lending import in_force, lending, lent
from .sharing import watch
from .values import frames, generators
from .writer import ContainerWriter, Writer, lending_writer

# The byte after the pickle. A continuation is the usual case, and is spared the cost of naming its class.
_CONTINUATION = b"k"
_VALUE = b"v"
_MARKED = b"m"  # before that byte, if there is a second pickle, which has the marks on copies of shared objects

_idle: dict[type[Writer], list[Writer]] = {Writer: [], ContainerWriter: []}  # making one costs more than using it


def dumps(k: object, *, secret: Secret, context: str = "") -> bytes:
    """A continuation, or any value with or without continuations in it, as authenticated and encrypted bytes.

    `secret` is a string, or a list with the newest last. `loads` must be given the same `context`, so a record's
    id as the context ties the bytes to that record.
    """
    if (loan := in_force.get()) is not None:
        return seal(_pickle(k, lending_writer(loan)), secret, context)
    kind = ContainerWriter if references.container_names else Writer
    idle = _idle[kind]
    try:
        writer = idle.pop()
    except IndexError:
        writer = kind()
    plain = _pickle(k, writer)
    if not writer.skip:
        writer.reset()
        idle.append(writer)
    return seal(plain, secret, context)


def _pickle(value: object, writer: Writer) -> bytes:
    try:
        writer.dump(frames.layout(writer, value) if type(value) is Continuation else value)
    except (EffectError, SharedValueWarning):
        raise
    except Exception as error:
        if not (more := diagnosis.dispensable(writer) - writer.skip):
            raise diagnosis.explain(value, error, writer) from error
        writer.reset()
        writer.skip |= more
        return _pickle(value, writer)
    finally:
        if in_use:
            generators.hand_over(value)
    if writer.continuations and (marks := writer.look_for_sharing()):
        inner = writer.continuations[1:] if type(value) is Continuation else writer.continuations[:]
        writer.dump((inner, marks))
        writer.chunks.append(_MARKED)
    writer.chunks.append(_CONTINUATION if type(value) is Continuation else _VALUE)
    return b"".join(writer.chunks)


class _Reader(pickle.Unpickler):
    """It knows about containers by name, can say what is missing, and does not import a module twice."""

    def persistent_load(self, name: Any) -> Any:
        return lent(*name) if type(name) is tuple else references.resource(name)

    def find_class(self, module: str, name: str) -> Any:
        try:
            return sys.modules[module].__dict__[name]
        except (KeyError, AttributeError):  # it is nested, or not imported yet, or another thread is importing it
            pass
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError) as error:
            raise StaleContinuation(f"the stored class or function {module}.{name} is gone") from error


def _unpickle(plain: bytes) -> Any:
    """Making a reader costs about as much as it saves on two imports. Other bytes may be counted too."""
    if plain.count(pickle.STACK_GLOBAL) <= 2 and not references.container_names:
        try:
            return pickle.loads(plain)
        except (ImportError, AttributeError, pickle.UnpicklingError):
            pass
    return _Reader(io.BytesIO(plain)).load()


def loads(data: bytes, *, secret: Secret, context: str = "") -> Any:
    """What `dumps` was given, ready to resume in the code at hand.

    Raises `InvalidContinuation` for bytes that are not genuine, which are never unpickled, and
    `StaleContinuation` if the code has changed too much.
    """
    plain = unseal(data, secret, context)
    k = marked = None
    try:
        if plain[-2:-1] == _MARKED:
            reader = _Reader(io.BytesIO(plain))
            value, marked = reader.load(), reader.load()
        else:
            value = _unpickle(plain)
        if plain[-1:] != _VALUE:
            k = Continuation((), ())
            frames.restore(k, value)
            value = k
    except EffectError:
        raise
    except Exception as error:
        raise StaleContinuation(f"a stored value cannot be rebuilt: {type(error).__name__}: {error}") from error
    finally:
        if in_use:
            generators.hand_over(k)
    if marked:
        inner, marks = marked
        watch.attach(inner if k is None else [k, *inner], marks)
    return value


def skipped_steps(data: bytes, *, secret: Secret, context: str = "") -> list[Skipped]:
    """The awaited steps that have been added before where the stored frames wait. It raises what `loads` does."""
    token = frames.arrived.set(points := dict[bytes, Point]())
    try:
        with contextlib.nullcontext() if in_force.get() else lending(skipped_steps, None):
            loads(data, secret=secret, context=context)
    finally:
        frames.arrived.reset(token)
    places = [(Place.unpack(heading), point) for heading, point in points.items()]
    found = (each for place, point in places if not place.is_library for each in skipped_before(place, point))
    return list(dict.fromkeys(found))
