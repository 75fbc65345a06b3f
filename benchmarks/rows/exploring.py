"""`explore` on the README's booking, with two surprises."""

import asyncio
import contextlib
import io
import time
from collections.abc import Iterator
from datetime import timedelta
from functools import partial

from pydantic import BaseModel
from starlette.responses import Response

from effectful import resumable
from effectful.testing import explore
from effectful.web import DeadlinePassed, ask, choose, commit, deadline, hold, receive, render, review

from ..harness.figures import Compare, Figure, Line, Target
from ..harness.rounds import Scale, check

held: set[str] = set()
tickets: set[tuple[str, str]] = set()


class Guest(BaseModel):
    name: str


def reserve(seat: str) -> None:
    held.add(seat)


def release(seat: str) -> None:
    held.discard(seat)


@resumable
async def book() -> Response:
    seat = await choose("A1", "B2", title="Pick a seat")
    try:
        async with hold(partial(reserve, seat), partial(release, seat)):
            with deadline(timedelta(minutes=15)):
                guest = await ask(Guest)
                await review(submit="Pay")
                key = await commit()
                await receive(f"paid:{key}", text=f"To pay: curl -X POST localhost:8000/paid/{key}")
            tickets.add((seat, guest.name))
    except DeadlinePassed:
        return render("message.html", title="Your seat was released")
    return render("message.html", title=f"{seat} is yours")


def empty() -> None:
    held.clear()
    tickets.clear()


def measure(scale: Scale) -> Iterator[Line]:
    surprises, times = 2 if scale.rounds > 1 else 0, []
    for _ in range(min(scale.rounds, 3)):
        started = time.process_time()
        search = explore(
            book, setup=empty, at_rest=lambda: not held and len(tickets) < 2, surprises=surprises, seconds=600
        )
        with contextlib.redirect_stderr(io.StringIO()):
            report = asyncio.run(search)
        times.append(time.process_time() - started)
        check(report.unreached, (), "the pages that were never reached")
    work = f"Exploring the README's booking with {surprises} surprises, in {report.histories:,} histories"
    yield Line(work, Figure(times, "s"), target=Target(Compare.ALONE, 20, 2))
