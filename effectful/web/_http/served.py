"""A `Flows` as those see it who inspect its stored runs: the command and the console."""

import functools
import itertools
import re
from urllib.parse import unquote

from starlette.routing import compile_path

from effectful._serialization.lending import Placeholder

from .._runs import UNREADABLE, Dependencies, Obstacle, Stored, Summary
from .offers import Home, Offer
from .settings import Settings


class Served:
    """One `Flows`, and the paths at which the app serves it. `paths` is None if they are not known."""

    def __init__(self, settings: Settings, paths: set[str] | None) -> None:
        self.settings = settings
        self.engine = settings.engine
        self.runtime = settings.engine.runtime
        self.paths = paths
        self.places: dict[str, list[str]] = {}
        """For each of those that is known in full, the same with every prefix under which it is served."""

    def serves(self, run: Summary) -> bool:
        if self.paths is None or not has_route(run):
            return True
        shapes = set(map(_shape, self.paths))
        return any(_shape(path) in shapes for path in (run.route, *run.home[:1]))

    def moved_to(self, run: Summary) -> list[str]:
        """Where its flow is served now, if that is no longer at the address under which its pages were given out."""
        if not (run.home and (run.browser or run.users or run.parent)):
            return []
        home = Home(*run.home)
        places = [each for path, whole in self.places.items() if _shape(path) == _shape(home.path) for each in whole]
        start = unquote(home.start)
        starts = {each.rstrip("/") + end for each in (start, start.removeprefix(home.root_path)) for end in ("", "/")}
        return [] if any(_pattern(place).match(each) for place in places for each in starts) else places

    def offer(self, run: Summary) -> Offer | None:
        home = Home(*run.home) if run.home else Home(run.route, "")
        return self.settings.offer_at(home) if home.path else None

    def placeholders(self, run: Summary) -> Dependencies:
        if (offer := self.offer(run)) is None:
            return Dependencies(values=None)
        return Dependencies(offer.flow, {name: Placeholder(name) for name in offer.lent})


def foreign(stored: Stored[Served]) -> str | None:
    """Why this app cannot do any work for the run."""
    if (run := stored.summary) is None:
        return UNREADABLE.reason
    return None if stored.served.offer(run) or not run.home or not has_route(run) else "its route is gone"


async def against_unwinding(stored: Stored[Served]) -> str | None:
    """Why cancelling it here would skip its `finally` blocks."""
    newest = await stored.continuation()
    return foreign(stored) or (newest.reason if isinstance(newest, Obstacle) else None)


def has_route(run: Summary) -> bool:
    return not run.home or bool(run.home[0])


@functools.cache
def _shape(path: str) -> str:
    """What of a route shows in its pages' addresses: neither its parameters' names nor a last slash."""
    return re.sub(r"\{[^}]*\}", "{}", path).rstrip("/")


@functools.cache
def _pattern(path: str) -> re.Pattern[str]:
    """A mount and a route under it may have parameters of the same name."""
    numbers = itertools.count()
    return compile_path(re.sub(r"\{\w+", lambda _: f"{{p{next(numbers)}", path))[0]
