"""One module a row. Each has `measure(scale)`, which checks every answer and yields the lines of the report."""

from ..harness.figures import Line
from ..harness.report import as_text
from ..harness.rounds import Scale
from . import (
    awaits,
    core,
    effects,
    exploring,
    full_store,
    large_input,
    late_item,
    late_step,
    memory,
    queens,
    round_trip,
    startup,
    throughput,
    timers,
    waiting,
    wake,
    wizard,
)

_OF_THE_SERVER = wizard, wake, waiting, timers, large_input, throughput, memory, full_store, late_step, late_item
_OF_THE_CORE = round_trip, awaits, queens, effects, core, startup, exploring
ROWS = {row.__name__.rpartition(".")[2]: row for row in (*_OF_THE_SERVER, *_OF_THE_CORE)}
TOGETHER = ("waiting", "memory")
"""These take minutes, and time nothing by the clock, so they are measured at once."""


def run(name: str, scale: Scale) -> list[Line]:
    """Measure a row, and print each line as it comes."""
    lines = []
    for line in ROWS[name].measure(scale):
        print(as_text(line), flush=True)
        lines.append(line)
    return lines
