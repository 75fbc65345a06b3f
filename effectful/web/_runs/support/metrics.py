"""OpenTelemetry's instruments. They are made only once the app has set a meter provider, and nothing is imported."""

import functools
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

_STEP_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_LATE_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600)


class Instruments:
    def __init__(self, provider: Any) -> None:
        meter = provider.get_meter("effectful")
        self.steps = _seconds(meter, "effectful.step.duration", "The time that a step took.", _STEP_SECONDS)
        self.timers = _seconds(meter, "effectful.timer.lateness", "How late a sleep or deadline ended.", _LATE_SECONDS)
        self.stuck: WeakKeyDictionary[object, tuple[str | None, int]] = WeakKeyDictionary()
        """For each worker that is counting, its app's name and its last count."""
        meter.create_observable_gauge("effectful.runs.stuck", [self._observe], "{run}", "Runs that need an operator.")

    def _observe(self, options: object) -> Iterator[Any]:
        """The exporter calls this from a thread of its own, so it cannot ask the store."""
        totals: Counter[str | None] = Counter()
        for name, count in list(self.stuck.values()):
            totals[name] += count
        for name, count in totals.items():
            yield sys.modules["opentelemetry.metrics"].Observation(count, {"effectful.app": name} if name else {})


def _seconds(meter: Any, name: str, description: str, buckets: tuple[float, ...]) -> Any:
    try:
        return meter.create_histogram(name, "s", description, explicit_bucket_boundaries_advisory=buckets)
    except TypeError:  # an older API takes no advice
        return meter.create_histogram(name, "s", description)


def instruments() -> Instruments | None:
    api = sys.modules.get("opentelemetry.metrics")  # whoever sets it up has imported it
    return None if api is None else _of(api.get_meter_provider())


@functools.cache
def _of(provider: Any) -> Instruments | None:
    """The API's own providers are the ones that record nothing."""
    return None if type(provider).__module__.startswith("opentelemetry.metrics") else Instruments(provider)
