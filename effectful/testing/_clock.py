"""A clock that moves only when it is told to, and knows the times at which something may happen."""

import heapq
from datetime import UTC, datetime

_GRAIN = 1e-5  # deadlines are rounded to microseconds, and sums of seconds are not


class Clock:
    def __init__(self, now: float) -> None:
        self.now = now
        self._times: list[float] = []

    def __call__(self) -> float:
        return self.now

    def note(self, time: float) -> None:
        heapq.heappush(self._times, time)

    def has_reached_a_time(self) -> bool:
        """One that was noted, since this was last asked."""
        before = len(self._times)
        while self._times and self._times[0] <= self.now:
            heapq.heappop(self._times)
        return len(self._times) < before

    def tick(self, until: float) -> bool:
        """Move to the next time that was noted. False if there is none by `until`, which it then moves to."""
        if self._times and self._times[0] <= until + _GRAIN:
            self.now = max(self.now, self._times[0])
            return self.has_reached_a_time()
        self.now = max(self.now, until)
        return False


def moment(time: float | None) -> datetime | None:
    return None if time is None else datetime.fromtimestamp(time, UTC)
