"""With OpenTelemetry set up, a step is a span and a measurement. They name the flow, and never an address."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from ..errors import Superseded
from ..state import AtPage, Cause, State, Waiting
from ..storage.run import StoredRun
from ..support.metrics import Instruments, instruments

_NOTHING = contextlib.nullcontext()
_OUTCOMES: dict[type, str] = {AtPage: "page", Waiting: "wait"}
_TIMERS = {Cause.TIME: "sleep", Cause.DEADLINE: "deadline"}


def span(run: StoredRun, attended: bool) -> contextlib.AbstractContextManager[Any]:
    started: contextlib.AbstractContextManager[Any] = _NOTHING
    trace = sys.modules.get("opentelemetry.trace")  # whoever sets it up has imported it
    if trace is not None and not isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        attributes = {"effectful.flow": run.route, "effectful.run": run.id, "effectful.request": attended}
        started = trace.get_tracer("effectful").start_as_current_span(f"step {run.route}", attributes=attributes)
    return _measured(meters, run, attended, started) if (meters := instruments()) else started


@contextlib.contextmanager
def _measured(
    meters: Instruments, run: StoredRun, attended: bool, started: contextlib.AbstractContextManager[Any]
) -> Iterator[None]:
    outcome, began = "failed", time.perf_counter()
    with started:
        try:
            yield
            outcome = _OUTCOMES.get(type(run.state.phase), "finished")
        except Superseded:
            outcome = "superseded"
            raise
        finally:
            attributes = {"effectful.flow": run.route, "effectful.outcome": outcome, "effectful.request": attended}
            meters.steps.record(time.perf_counter() - began, attributes)


def note_timer(run: StoredRun, before: State, cause: Cause, now: float) -> None:
    """For the first attempt at a step. A deadline that was met at an older page was no timer."""
    if cause.kind in _TIMERS and (meters := instruments()):
        due = before.deadline if cause.kind == Cause.DEADLINE else getattr(before.phase, "until", None)
        if due is not None and due <= now:
            meters.timers.record(now - due, {"effectful.flow": run.route, "effectful.timer": _TIMERS[cause.kind]})
