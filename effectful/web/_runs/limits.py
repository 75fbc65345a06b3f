"""Every limit and waiting time, with its default."""

from dataclasses import dataclass

_MIB = 1024 * 1024
_HOUR = 3600.0


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes are in bytes, and times in seconds."""

    state_size: int = _MIB
    """One stored continuation, or the value of one event."""
    page_size: int = 10 * _MIB
    """The body of one page, the final response included."""
    body_size: int = _MIB
    """One submission, without its files."""
    upload_size: int = 10 * _MIB
    """The files of one submission, together."""
    flow_size: int = 200 * _MIB
    """All that one run of a flow has stored."""
    pages: int = 20_000
    """The pages of one run, over all its branches. Waits and commits do not count."""
    series: int = 100_000
    """The events that are kept under one name."""
    names: int = 1_000
    """The events and children that one `receive_any` waits for."""
    children: int = 1_000
    """The children of one run that have not ended."""
    idle: float = 7 * 24 * _HOUR
    """How long a run is kept after its last step, and an event after it is sent."""
    unanswered: float = _HOUR
    """How long it is kept if its first page is never answered, unless `idle` is shorter."""
    finished: float | None = None
    """How long a finished run is kept. With None, as long as any other."""
    unreceived: float = 365 * 24 * _HOUR
    """How long an event that nobody has received, or one of a series, stays for the runs that began before it."""
    claim: float = 10.0
    """How long a step stays reserved for a worker that has stopped giving signs of life."""
    wait: float = 30.0
    """How long a repeated submission waits for the first one's outcome."""
    attempts: int = 10
    """How often a step without a request, or a release, is tried before its run is listed as stuck."""
    pause: float = 1.0
    """The time between the first two of those attempts. It doubles each time, up to an hour."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if (name, value) == ("finished", None):
                continue
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < float("inf"):
                raise ValueError(f"Limits({name}=...) is a positive number (of bytes, pages or seconds), not {value!r}")


def size_in_words(size: float) -> str:
    for unit, name in ((_MIB, "MB"), (1024, "KB")):
        if size >= unit:
            return f"{size / unit:.3g} {name}" if size < 1000 * unit else f"{size / unit:,.0f} {name}"
    return f"{size:.0f} bytes"
