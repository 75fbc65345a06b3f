"""The moves that can come next, and how many surprises each is.

The app's state is hidden, so two histories are known to be alike only if they run the same pieces of its code in the
same order. With `plan.skipping`, these moves are left out, because another history does just that:

- An answer that the page has had, or one to a page that is retired. Neither runs a step.
- An answer in another tab to the page that Back leads to.
- After Back or Change, anything but an action on that page. It could as well have come before.
- A default event that has been sent, or that nobody is left to receive.
"""

from collections.abc import Container, Hashable, Iterator

from .lists import is_a_change
from .moves import Act, Back, Change, Extend, Happen, Move, Open, Wait
from .scene import Scene
from .visitors import Stop, Visitor


def options(scene: Scene, internal: Container[Hashable]) -> list[Move]:
    """`internal` has the kinds of event that flows send to each other, which no other system does by default."""
    if scene.is_navigating and scene.last and scene.plan.skipping:
        return list(_on_latest_page(scene.last, 0))
    moves: list[Move] = []
    for visitor in scene.visitors:
        moves += _on_latest_page(visitor, _switching(scene, visitor))
        moves += _on_older_pages(scene, visitor)
    if scene.started < len(scene.plan.visitors):
        moves.append(Move(Open(scene.started), _switching(scene, None)))
    if scene.next_timer is not None:
        moves.append(Move(Wait(), 1))
    is_over = not moves and all(each.finished for each in scene.runs.values())
    moves += _of_other_systems(scene, internal, is_over=is_over)
    return sorted(moves, key=lambda move: move.surprises)


def _switching(scene: Scene, to: Visitor | None) -> int:
    return int(scene.last is not None and scene.last is not to and scene.last.in_mid_flow)


def _on_latest_page(visitor: Visitor, switch: int) -> Iterator[Move]:
    if (at := visitor.at) is not None:
        yield from (
            Move(Act(visitor.number, each), switch + is_a_change(at.page, each)) for each in visitor.replies(at)
        )
        if at.page.extensions:
            yield Move(Act(visitor.number, Extend()), switch + 1)
        if at.page.back:
            yield Move(Act(visitor.number, Back()), switch + 1)
        yield from (Move(Act(visitor.number, Change(row)), switch + 1) for row in range(len(at.page.answers)))


def _on_older_pages(scene: Scene, visitor: Visitor) -> Iterator[Move]:
    for number, stop in enumerate(visitor.stops):
        if stop is not visitor.at and (not scene.plan.skipping or _can_differ(scene, visitor, stop)):
            surprises = _switching(scene, visitor) + 1
            yield from (Move(Act(visitor.number, reply, number), surprises) for reply in visitor.replies(stop))


def _can_differ(scene: Scene, visitor: Visitor, stop: Stop) -> bool:
    run = scene.runs.get(stop.tab.run)
    is_retired = run is None or stop.epoch != run.epoch or stop.page.type in ("wait", "unfinished")
    return not is_retired and not (visitor.at and visitor.at.shown.previous == stop.shown.id)


def _of_other_systems(scene: Scene, internal: Container[Hashable], *, is_over: bool) -> Iterator[Move]:
    plan = scene.plan
    for number, event in enumerate(scene.events):
        if plan.outside is not None:
            yield from (Move(Happen(number, each), int(each in event.done)) for each in range(len(plan.outside)))
        elif event.kind not in internal and (not (event.done or is_over) or not plan.skipping):
            yield Move(Happen(number, 0), len(event.done))
