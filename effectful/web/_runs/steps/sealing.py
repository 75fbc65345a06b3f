"""Sealing a flow's continuation and what its page shows, and saying in the flow's own terms what is wrong with them."""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

from effectful import Continuation, Dynamic, NotSerializable
from effectful._serialization import envelope

from ..callers import Dependencies
from ..storage.run import StoredRun
from ..storage.status import Status
from .suspensions import OWN

sealing = ContextVar("effectful.web.sealing", default=False)
"""For values that may be pickled anywhere but in a flow."""

DRAWING = "drawing"
INHERITED = "inherited"


def seal_state(run: StoredRun, key: str, k: Continuation) -> bytes:
    token = sealing.set(True)
    try:
        return run.seal(key, k)
    except NotSerializable as error:
        if error.function != "_pose":
            raise
        raise _blame_argument(run, k) or error from error.__cause__
    finally:
        sealing.reset(token)


def _blame_argument(run: StoredRun, k: Continuation) -> NotSerializable | None:
    """The last frame is the library's, and holds the arguments that the one before it gave to `ask` or `choose`."""
    *callers, own = k.frames
    for name, value in vars(own.variables["question"]).items() if callers else ():
        try:
            run.seal("", value)
        except NotSerializable as error:
            caller = callers[-1]
            return NotSerializable(
                f"{caller.function}() waits at line {caller.line} of {caller.filename}, where the argument `{name}` "
                f"has to be stored with the page, and {error}",
                function=caller.function,
                line=caller.line,
                variable=name,
                type=type(value),
            )
    return None


def seal_with(run: StoredRun, value: object, bindings: Iterable[tuple[str, object]]) -> bytes:
    """Something to use without the continuation, with the flow's bindings: a question to draw, or a release."""
    return run.seal(DRAWING, (value, [each for each in bindings if not each[0].startswith(OWN)]))


def opened(
    run: StoredRun, data: bytes, dependencies: Dependencies
) -> tuple[Any, contextlib.AbstractContextManager[None]]:
    """What `seal_with` was given, and a block in which those bindings hold."""
    value, bindings = dependencies.unseal(run, DRAWING, data)
    return value, bound(bindings) if bindings else contextlib.nullcontext()


@contextlib.contextmanager
def bound(bindings: list[tuple[str, object]]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for name, value in bindings:
            stack.enter_context(Dynamic[object](name).bind(value))
        yield


def reseal(run: StoredRun, status: Status) -> None:
    """Put what the status keeps from earlier steps under the newest secret, so that the others can be dropped."""

    def anew(key: str, data: bytes) -> bytes:
        secrets, context = run.runtime.secrets, f"{run.id} {key}"
        return envelope.seal(envelope.unseal(data, secrets, context), secrets, context)

    status.inherited = status.inherited and anew(INHERITED, status.inherited)
    holds = {name: hold._replace(release=anew(DRAWING, hold.release)) for name, hold in status.state.holds.items()}
    status.state = status.state._replace(holds=holds)


def check_unattended(used: set[str], dependencies: Dependencies, what: str) -> None:
    if needed := sorted(used & dependencies.attended_only):
        raise TypeError(
            f"{what} without a request, but still needs `{needed[0]}`, which is a dependency that only a request can "
            f"give. Copy what is needed into a local beforehand, as in `{needed[0]}_id = {needed[0]}.id`."
        )
