"""Where a flow's unfinished runs stand, and where others were left.

A store cannot count without reading, so the first is a sample of bounded size. The second is the engine's tally.
"""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .._http.settings import Settings
from .._runs import Engine, Query, title_in_code

SAMPLE = 500

_GLANCE = 20


@dataclass
class Place:
    place: str
    pages: int
    """The fewest that a run has taken to get here."""
    titles: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)
    """By the kinds in `Picture`."""

    @property
    def title(self) -> str | None:
        return next((title for title, _ in self.titles.most_common(1)), None)

    @property
    def order(self) -> tuple[bool, int, str, int]:
        function, _, line = self.place.rpartition(":")
        return not self.place, self.pages, function, int(line) if line.isdigit() else 0


class Picture(NamedTuple):
    places: list[Place]
    sampled: int
    is_whole: bool
    days: int

    def bars(self, *kinds: str) -> list[tuple[Place, list[tuple[str, float, float]]]]:
        """For each place that has any, each kind's left edge and width, in percent of the longest bar."""
        longest = max((sum(place.counts[kind] for kind in kinds) for place in self.places), default=0)
        rows = []
        for place in self.places:
            left, parts = 0.0, []
            for kind in filter(place.counts.__getitem__, kinds):
                parts.append((kind, round(left, 2), round(width := 100 * place.counts[kind] / longest, 2)))
                left += width
            if parts:
                rows.append((place, parts))
        return rows


async def picture(engine: Engine, flow: str) -> Picture:
    places: dict[str, Place] = {}

    def add(where: str, pages: int, title: str | None, kind: str, count: int) -> None:
        place = places.setdefault(where, Place(where, pages))
        place.pages = min(place.pages, pages)
        place.counts[kind] += count
        place.titles.update({title: count} if title else {})

    found = await engine.find_some(Query(flows=(flow,)), limit=SAMPLE, reads=SAMPLE)
    for run in found.runs:
        kind = run.state if run.state in ("stuck", "retrying") else "waiting"
        add(run.place, run.pages, title_in_code(run.title, run.place), kind, 1)
    departures = await engine.departures(flow)
    for each, count in departures.counts.items():
        add(each.place, departures.pages[each.place], each.title, each.how, count)
    in_order = sorted(places.values(), key=lambda place: place.order)
    return Picture(in_order, len(found.runs), found.before is None, departures.days)


class Glance(NamedTuple):
    name: str
    paths: list[str]
    stuck: str
    unfinished: str


async def overview(settings: Settings) -> list[Glance]:
    """Those with stuck runs come first."""

    async def count(query: Query) -> str:
        found = await settings.engine.find_some(query, limit=_GLANCE, reads=_GLANCE)
        return f"{len(found.runs)}{'+' * bool(found.before)}"

    glances = []
    for name in sorted({offer.name for offer in settings.offers}):
        paths = list(dict.fromkeys(offer.path for offer in settings.offers if offer.name == name))
        counts = await asyncio.gather(count(Query(flows=(name,), state="stuck")), count(Query(flows=(name,))))
        glances.append(Glance(name, paths, *counts))
    return sorted(glances, key=lambda each: each.stuck == "0")
