"""The finished parts of a task list or an item list.

They are kept with the run and not in the continuation. So every tab finds them, a page inside a part is as small with
a hundred parts as with one, and a change to one part runs no other again.

A part's result stands for running its subflow, as long as the subflow, its arguments and the flow's bindings are what
they were, and it changed none of them. Otherwise the subflow is run again, and is given the part's answers.
A part that has committed, waited, sent or spawned is never run again, unless the visitor opens it.
"""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from effectful import Continuation, InvalidContinuation, StaleContinuation, resumable, shift0

from ..answers import places, trails
from ..answers.fingerprints import digest, fingerprint
from ..answers.sections import SECTION
from ..answers.trails import DETOUR, Carry
from ..questions import Answers
from ..steps.step import current_step
from ..steps.suspensions import FLOW, OWN
from ..storage.ids import random_text
from ..storage.records import MEMORY, PART, TRAIL, Asked, Given, Remembered
from .sections import _Section

Subflow: TypeAlias = Callable[[], Awaitable[Any]]

_FOR_GOOD = "for good"  # as the inputs of a part that cannot be undone


class Part(NamedTuple):
    """Stored by position."""

    version: str
    """The id of its result and of its trail. Each time that it is finished has its own."""
    label: str
    inputs: str | None
    """A digest of what the result was made from. None if the subflow has to run on each branch."""


@dataclass
class _Board:
    """Stored with the pages of its list, under this name in `effectful.web`.

    Parts are stored by shelves. The items of a list share one, and a task has one of its own, under its id.
    """

    place: str
    """The same on every branch for the same list."""
    origin: tuple[Any, ...]
    """The parent, the answers and the sections that lead to the list's first page."""
    turns: tuple[Any, ...]
    bindings: str | None
    same_code: bool
    """False if the run is carrying on after a deploy."""
    ran: set[str] = field(default_factory=set)
    """Versions that this branch has run itself. Of items, which may be many, only those without inputs."""
    latest: tuple[str, str, tuple[Any, ...]] | None = None
    """The shelf, the id and the fields of the part that this branch has just finished."""
    detour: str = ""
    """The key of a Detour with no parts."""

    def section(self, title: str, part_id: str = "") -> _Section:
        return _Section(title, digest(f"{self.place} {part_id}"))

    def inputs(self, subflow: Subflow) -> str | None:
        lent = current_step().dependencies.values or {}
        return self.bindings and fingerprint([subflow, self.bindings], lent.values())

    def is_current(self, part: Part, inputs: str | None) -> bool:
        return part.version in self.ran or (part.inputs is not None and part.inputs in (inputs, _FOR_GOOD))

    # Shelves

    async def parts(self, shelf: str) -> dict[str, Part]:
        return await parts_on(self.place, shelf)

    async def put(self, shelf: str, part_id: str, part: Part | None) -> None:
        await current_step().batch.edit(_key(self.place, shelf), part_id, part and tuple(part))

    async def keep(
        self, shelf: str, part_id: str, label: str, inputs: str | None, since: str | None, result: Any
    ) -> None:
        step, part = current_step(), Part(random_text(9), label, inputs)
        trail = await step.asking.records.trail_to(step.next_page(), since)
        step.asking.put(TRAIL + part.version, trails.packed(trail))
        with step.dependencies.in_force():
            step.asking.put(PART + part.version, (result,))
        await self.put(shelf, part_id, part)
        if inputs is None or shelf == part_id:
            self.ran.add(part.version)
        self.latest = shelf, part_id, tuple(part)

    # The list's own page

    async def answered(self, answers: Answers) -> None:
        """The way through the list so far is of no use to a review or a deploy."""
        asking = current_step().asking
        if not self.detour:
            self.detour = PART + random_text(9)
            asking.put(self.detour, (*self.origin, []))
        asking.given = {**answers, DETOUR: [self.detour]}
        if self.latest:
            shelf, part_id, fields = self.latest
            self.latest = None
            await self._restore(shelf, part_id, Part(*fields))

    async def _restore(self, shelf: str, part_id: str, own: Part) -> None:
        """An answer that is changed and changed back leads to its first outcome again, and runs no code."""
        if (await _stored(self.place, shelf)).get(part_id, own) == own:
            return
        records = current_step().asking.records
        for given in await records.stored_trail(own.version):
            last = given.asked and await records.read(MEMORY + given.asked[0])
            if last and _typed(Remembered(*last).answers) != _typed(given.answers):
                return
        await self.put(shelf, part_id, own)

    async def finish(self, parts: Iterable[tuple[str, str, Part]]) -> list[Any] | None:
        """The results of the parts with these shelves and ids. None if one has to be run again first."""
        step, results, trail = current_step(), [], list[Given]()
        for shelf, part_id, part in parts:
            try:
                sealed = await step.asking.records.sealed(PART + part.version)
                results += step.dependencies.unseal(step.run, PART + part.version, sealed or b"")
            except (StaleContinuation, InvalidContinuation):
                self.ran.discard(part.version)
                await self.put(shelf, part_id, part._replace(inputs=None))
                return None
            section = digest(f"{SECTION.get()[0]} {self.section('', part_id).label}")
            trail += [
                _headed(each, section, part.label) for each in await step.asking.records.stored_trail(part.version)
            ]
        step.asking.put(key := PART + random_text(9), (*self.origin, trails.packed(trail)))
        step.asking.given = {**(step.asking.given or {}), DETOUR: [key]}
        step.asking.amendments["turns"] = self.turns  # however many pages it took, the list was one stop in any loop
        return results


async def parts_on(place: str, shelf: str) -> dict[str, Part]:
    return {part_id: Part._make(fields) for part_id, fields in (await _stored(place, shelf)).items()}


async def _stored(place: str, shelf: str) -> dict[str, tuple[Any, ...]]:
    return await current_step().asking.records.read(_key(place, shelf)) or {}


def _key(place: str, shelf: str) -> str:
    return PART + digest(f"{place} {shelf}")


def _typed(answers: Answers) -> Answers:
    return {name: list(values) for name, values in answers.items() if any(values) and not name.startswith("_")}


def _headed(given: Given, section: str, label: str) -> Given:
    """An item has its label only once it is finished."""
    asked = Asked(*given.asked or ())
    headings = tuple((each, label if each == section else title) for each, title in asked.sections)
    return given._replace(asked=(*asked._replace(sections=headings),))


async def with_board(k: Continuation) -> Any:
    """For `shift0`: resume with the board of the list that begins here."""
    step = current_step()
    start = step.next_page()
    spot = places.locate(k, start, step.dependencies)
    doubts = [turn.inputs for turn in spot.loops if not turn.sure or turn.occurrence]
    visitor = step.caller.user or step.caller.browser  # each branch's link may have reached somebody else
    deploy = start.carry[0] if start.carry and not Carry(*start.carry).by_key else None
    bindings = [each for each in k.bindings if not each[0].startswith(OWN)]
    board = _Board(
        digest(f"{spot.position} {doubts} {visitor}"),
        (start.parent, start.given, start.entered),
        spot.turns,
        fingerprint([bindings, deploy], (step.dependencies.values or {}).values()),
        same_code=deploy is None,
    )
    return await k.once(board)


@resumable
async def _run_part(
    board: _Board, shelf: str, part_id: str, subflow: Subflow, label: Callable[[Any], str] | str, earlier: str = ""
) -> None:
    """With `earlier`, the answers of that version are given again. Without, the visitor sees each page."""
    inputs, since = board.inputs(subflow), _open(part_id, earlier, by_key=board.same_code or not earlier)
    before = current_step().asking.irreversible
    with board.section(label if isinstance(label, str) else "", part_id):
        result = await subflow()
    if before != current_step().asking.irreversible:
        inputs = _FOR_GOOD
    elif inputs != board.inputs(subflow):
        inputs = None
    await board.keep(shelf, part_id, label if isinstance(label, str) else str(label(result)), inputs, since, result)
    _close(part_id)


def _open(part_id: str, earlier: str, *, by_key: bool) -> str | None:
    """Returns the page after which the part's own begin."""
    step = current_step()
    start = step.next_page()
    if earlier or (start.carry and not step.asking.unseen):
        step.asking.amendments["carry"] = (*Carry(earlier, by_key, part=part_id, outer=start.carry),)
    return start.parent


def _close(part_id: str) -> None:
    step = current_step()
    if (fields := step.next_page().carry) and (carry := Carry(*fields)).part == part_id:
        step.asking.amendments["carry"] = carry.outer


@resumable
async def _board() -> _Board:
    board: _Board = await shift0(FLOW, with_board)
    return board
