"""Answers that were stored before pages recorded what they are about. Their continuations still say so."""

from effectful import InvalidContinuation, StaleContinuation

from ..callers import Dependencies
from ..steps.sealing import opened
from ..storage.records import STATE, Given, Page
from ..storage.run import StoredRun
from . import places, subjects


async def placed(run: StoredRun, trail: list[Given], dependencies: Dependencies) -> list[Given]:
    """Each answer with the key and the subject that its page would get today, as far as that can be resumed."""
    found, before = [], Page("", 0, None)
    for given in trail:
        if not subjects.is_placed(given.asked):
            try:
                k = dependencies.unseal(run, STATE + given.page, await run.read(STATE + given.page) or b"")
            except (StaleContinuation, InvalidContinuation):
                given = given._replace(title=_title(run, given, dependencies))
            else:
                spot = places.locate(k, before, dependencies)
                before = before._replace(turns=spot.turns)
                asked = subjects.asked(k.frames[-1].variables["question"], spot)
                if given.asked:
                    asked = asked._replace(look=given.asked[2])
                if spot.loops:
                    given = given._replace(asked=(*asked,))
        found.append(given)
    return found


def _title(run: StoredRun, given: Given, dependencies: Dependencies) -> str | None:
    try:
        return (given.drawing and str(opened(run, given.drawing, dependencies)[0].title)) or None
    except StaleContinuation:
        return None
