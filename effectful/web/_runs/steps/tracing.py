"""With OpenTelemetry set up, a step is a span. It names the flow and the run, and never an address."""

import contextlib
import sys
from typing import Any

from ..storage.run import StoredRun

_NOTHING = contextlib.nullcontext()


def span(run: StoredRun, attended: bool) -> contextlib.AbstractContextManager[Any]:
    trace = sys.modules.get("opentelemetry.trace")  # whoever sets it up has imported it
    if trace is None or isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        return _NOTHING
    route = run.route
    attributes = {"effectful.flow": route, "effectful.run": run.id, "effectful.request": attended}
    started: contextlib.AbstractContextManager[Any] = trace.get_tracer("effectful").start_as_current_span(
        f"step {route}", attributes=attributes
    )
    return started
