"""The memory store's due times and labels."""

from bisect import bisect_left, insort
from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeVar

T = TypeVar("T", str, "Place")


class Place(NamedTuple):
    time: float
    number: int
    """Places with one time go in the order of writing."""
    run: str
    queue: str


class MemoryIndex:
    def __init__(self) -> None:
        self._written = 0
        self._places: dict[str, Place] = {}
        self._queues: dict[str, list[Place]] = {}
        self._labels: dict[str, frozenset[str]] = {}
        self._labelled: dict[str, list[str]] = {}

    def schedule(self, run: str, queue: str, time: float) -> None:
        self._written += 1
        self._put(Place(time, self._written, run, queue))

    def wake(self, run: str, queue: str, now: float) -> None:
        place = self._places.get(run)
        if place and place.time <= now:
            self._put(place._replace(queue=queue))
        else:
            self.schedule(run, queue, now)

    def unschedule(self, run: str) -> None:
        if place := self._places.pop(run, None):
            _remove(self._queues, place.queue, place)

    def due(self, queue: str, now: float) -> Iterator[str]:
        for place in self._queues.get(queue, ()):
            if place.time > now:
                return
            yield place.run

    def label(self, run: str, labels: Collection[str]) -> None:
        old, new = self._labels.pop(run, frozenset()), frozenset(labels)
        for label in old - new:
            _remove(self._labelled, label, run)
        for label in new - old:
            insort(self._labelled.setdefault(label, []), run)
        if new:
            self._labels[run] = new

    def find(self, labels: Collection[str], limit: int, before: str | None) -> list[str]:
        found: set[str] = set()
        for label in labels:
            runs = self._labelled.get(label, [])
            end = len(runs) if before is None else bisect_left(runs, before)
            found.update(runs[max(end - limit, 0) : end])
        return sorted(found, reverse=True)[:limit]

    def _put(self, place: Place) -> None:
        self.unschedule(place.run)
        self._places[place.run] = place
        insort(self._queues.setdefault(place.queue, []), place)


def _remove(lists: dict[str, list[T]], name: str, item: T) -> None:
    del lists[name][bisect_left(lists[name], item)]
    if not lists[name]:
        del lists[name]
