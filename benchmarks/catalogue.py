"""All the rows, the most important first."""

from .harness.figures import Line
from .harness.report import as_text
from .harness.rounds import Scale
from .rows import (
    awaits,
    backlog,
    booking,
    burst,
    core,
    effects,
    exploring,
    finding,
    full_store,
    large_input,
    late_item,
    late_step,
    long_lived,
    memory,
    queens,
    round_trip,
    startup,
    throughput,
    waiting,
    wake,
    wizard,
)

_OF_THE_ENGINE = wizard, booking, burst, wake, waiting, backlog, long_lived, finding
_OF_THE_SERVER = large_input, throughput, memory, full_store, late_step, late_item
_OF_THE_CORE = round_trip, awaits, queens, effects, core, startup, exploring
ROWS = {row.__name__.rpartition(".")[2]: row for row in (*_OF_THE_ENGINE, *_OF_THE_SERVER, *_OF_THE_CORE)}


def run(name: str, scale: Scale) -> list[Line]:
    """Measure a row, and print each line as it comes."""
    lines = []
    for line in ROWS[name].measure(scale):
        print(as_text(line), flush=True)
        lines.append(line)
    return lines
