"""Carrying on from a stale page: from the latest page that the new code can resume, or else from the start."""

from collections.abc import Mapping

from effectful import InvalidContinuation, StaleContinuation

from .answers import trails
from .answers.trails import Carry
from .callers import Dependencies
from .errors import Stale
from .steps.plans import Plan
from .storage.ids import new_page_id
from .storage.records import START, STATE, TYPED, Given, Kind, Page, Typed
from .storage.run import StoredRun
from .visits import Visit


def may_carry_on(run: StoredRun) -> bool:
    """What has been committed or waited for cannot be done again."""
    return run.state.epoch == 0


async def arguments_of(run: StoredRun) -> Mapping[str, object] | None:
    """None if the caller can work them out. Raises `Stale` if they are lost."""
    data = await run.read(START)
    try:
        arguments: Mapping[str, object] | None = run.unseal(START, data) if data else None
    except (StaleContinuation, InvalidContinuation) as error:
        raise Stale(can_carry_on=False) from error
    if data and arguments is None:
        raise Stale(can_carry_on=False)
    return arguments


async def plan(visit: Visit, key: str, page: Page, typed: bytes | None) -> Plan:
    run, page_id = visit.run, visit.page_id
    if not may_carry_on(run):
        raise Stale(can_carry_on=False)
    trail = await trails.trail_to(run, page)
    own: list[Given] = []
    if typed and page.kind == Kind.QUESTION:
        answers, _, sent = Typed(*run.unseal(TYPED + page_id, typed))
        # What was not sent as an answer only fills the question in, and so must not look like any.
        asked = page.asked if sent or not page.asked else (*page.asked[:2], "", *page.asked[3:])
        own = [Given(page_id, page.epoch, asked, answers, None, page.view if sent else None, sent)]
    unused = await _still_ahead(run, Carry(*page.carry), [*trail, *own]) if page.carry else []
    carry = (*Carry(new_page_id(run.status.pages), False),)

    async def latest(dependencies: Dependencies) -> tuple[int, bytes | None]:
        for number in reversed(range(len(trail))):
            continuation = await run.read(STATE + trail[number].page)
            try:
                dependencies.unseal(run, STATE + trail[number].page, continuation or b"")
            except StaleContinuation:
                continue
            return number, continuation
        return 0, None

    number, continuation = await visit.caller.within(latest)
    rest = [*trail[number:], *own, *unused]
    if continuation is None:
        return Plan(key, again=Page("", 0, None, carry=carry), trail=rest, arguments=await arguments_of(run))
    resumed = await run.read_page(trail[number].page)
    again = resumed._replace(carry=carry)
    return Plan(key, trail[number].page, resumed, continuation, again=again, trail=rest)


async def _still_ahead(run: StoredRun, carry: Carry, behind: list[Given]) -> list[Given]:
    """The answers that a change on a review, or an earlier deploy, has not yet caught up with."""
    taken = {*range(carry.behind), *carry.used, *carry.offered}
    keys = {given.asked[0] for given in behind if given.asked and carry.by_key}
    trail = enumerate(await trails.stored_trail(run, carry.trail))
    ahead = [given for number, given in trail if number not in taken and not (given.asked and given.asked[0] in keys)]
    return [given._replace(just_sent=False) for given in ahead]
