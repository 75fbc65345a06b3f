"""What the rows do to those apps."""

from ..harness.servers import Server

WORKER, OUTSIDER = "benchmarks.waits.app:worker", "benchmarks.waits.app:outsider"
DBOS_WORKER, DBOS_OUTSIDER = "benchmarks.peers.dbos_waits:worker", "benchmarks.peers.dbos_waits:outsider"

_AT_A_TIME = 5000


def start(server: Server, numbers: range, until: float | None = None) -> None:
    """Runs that sleep until a time on the monotonic clock, or else wait for an event each."""
    sleep = {} if until is None else {"until": until}
    for first in numbers[::_AT_A_TIME]:
        server.get("/start", first=first, count=min(_AT_A_TIME, numbers.stop - first), **sleep)


def wake(sender: Server, worker: Server, number: int) -> float:
    """The seconds from just before `send` to the line after that run's wait."""
    sender.get("/send", first=number, count=1)
    return float(worker.get("/delay", number=number))
