"""All that the search needs of a `Driver` and its tabs beyond their public methods."""

from typing import NamedTuple

from ...web._runs import Kind, Summary
from .._driver import Driver
from .._places import Position
from .._tabs import Tab
from .._watch import Watch
from .examples import Form


class Shown(NamedTuple):
    """Which stored page a tab shows."""

    id: str
    position: Position | None
    """None for a last page."""
    previous: str | None
    """The page to which its Back button leads."""
    is_link: bool
    """Whether it stands for a link in an e-mail, which takes no fields."""


def watch(driver: Driver) -> Watch:
    return driver._bench.watch


async def runs(driver: Driver) -> list[Summary]:
    return await driver._bench.summaries()


def seconds_until(driver: Driver, due: float) -> float:
    return driver._bench.seconds_until(due)


def forget_errors(driver: Driver) -> None:
    driver._bench.errors.clear()


def shown(tab: Tab) -> Shown:
    page_id, seen = tab._history[-1], tab._seen
    return Shown(page_id, tab._bench.watch.positions.get(page_id), seen.previous, seen.kind == Kind.LINK)


def has_enough_items(tab: Tab) -> bool:
    """For the list that the tab shows to let its visitor go on."""
    return bool(tab._seen.question._may_go_on())


def form_of(tab: Tab) -> Form:
    question = tab._seen.question
    return Form(question.as_json(None)["schema"], {each.name: each.inner.type for each in question.schema.fields()})
