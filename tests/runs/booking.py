"""A booking that uses every kind of wait and hold, and a box office that notes each rule that it sees broken.

Every title lists the holds around its page, so that a test knows them without asking the engine.
"""

import contextlib
from collections import Counter
from contextvars import ContextVar
from functools import partial

from pydantic import BaseModel
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.web import (
    DeadlinePassed,
    Invalid,
    Pressed,
    ask,
    choose,
    commit,
    deadline,
    hold,
    receive,
    review,
    sleep,
)

SEATS = {"A1", "B2"}
MINUTES = 60
transaction = ContextVar("transaction", default=None)


class Guest(BaseModel):
    name: str
    parking: bool = False


class Broken(Exception):
    """What the test has asked to go wrong."""


class Taken(Exception):
    pass


class Office:
    """`gate` is awaited before and after everything that it does. Charges are outside any transaction."""

    current = None

    def __init__(self, clock, gate):
        Office.current = self
        self.clock, self.gate = clock, gate
        self.records = set()
        self.keys, self.heard, self.calls, self.broken_rules = set(), set(), [], []
        self.failing = Counter()
        self.seat = self.until = None
        """Of the branch that has committed."""
        self.paid, self.payments = None, []
        """When a send first returned, and the values that may have been stored by then."""
        self.began, self.keys_at_start = 0, set()
        """As of the start of the work that is under way."""
        self.gave_up = self.cancelled = False
        self.shaken = False
        """Something has happened after which a release may come twice."""
        self.stalled = False
        """A worker has run on after losing its claims, which nothing can keep it from."""

    @property
    def seen(self):
        found = set(self.records)
        for change, item in transaction.get() or ():
            change(found, item)
        return found

    @property
    def held(self):
        return self.seen - {"sold", "refunded"}

    def expect(self, kept, rule):
        if not kept:
            self.broken_rules.append(rule)

    def may_fail(self, what, error=Broken):
        if self.failing[what]:
            self.failing[what] -= 1
            raise error(what)

    async def write(self, change, item):
        if (pending := transaction.get()) is None:
            change(self.records, item)
        else:
            pending.append((change, item))
        await self.gate()

    @contextlib.asynccontextmanager
    async def around(self):
        token = transaction.set(pending := [])
        try:
            yield
            await self.gate()
            if pending:
                self.may_fail("transaction")
        except BaseException:
            self.shaken |= bool(pending)
            raise
        finally:
            transaction.reset(token)
        for change, item in pending:
            change(self.records, item)
        await self.gate()


async def take(item):
    office = Office.current
    await office.gate()
    if "sold" not in office.seen and office.failing["take"]:
        office.shaken |= bool(transaction.get())  # the engine cannot know whether the flow rolls a release back
        office.may_fail("take", Taken)
    if office.stalled and item in office.held:
        raise Taken
    office.calls.append(f"take {item}")
    if not office.stalled:
        office.expect(item not in office.held, f"{item} is taken twice")
        office.expect(office.held <= (SEATS if item == "P" else set()), f"{item} is taken before the rest is released")
    await office.write(set.add, item)


async def release(item):
    office = Office.current
    await office.gate()
    office.may_fail("release")
    office.calls.append(f"release {item}")
    office.expect(item in office.held or office.shaken, f"{item} is released twice without a crash")
    paying = office.keys and office.until and not office.heard and not office.cancelled
    office.expect(not (paying and item == office.seat) or office.stalled, "the seat is released during the payment")
    await office.write(set.discard, item)


def holding(item):
    return hold(partial(take, item), partial(release, item))


async def inside(*items):
    office = Office.current
    await office.gate()
    office.expect(office.held >= set(items) or office.stalled, f"code runs inside {items} while {office.held} are held")
    office.may_fail("step")


def answered(until):
    office = Office.current
    office.expect(office.began < until.timestamp(), "a page is answered after its deadline")
    office.expect(not office.keys_at_start, "a page from before the commit is answered")


async def charge(key, seat=None, until=None):
    office = Office.current
    office.keys.add(key)
    office.seat, office.until = seat, until and until.timestamp()
    office.expect(len(office.keys) == 1, "two keys are charged")
    await office.gate()
    office.may_fail("step")


def hear(verdict):
    office = Office.current
    office.heard.add(verdict)
    office.expect(len(office.heard) == 1, f"the wait is resumed by {office.heard}")
    in_time = office.paid is not None and office.paid < office.until and not office.gave_up
    office.expect(verdict == "event" or not in_time, f"an event that was sent in time loses to {verdict}")


async def settle_up(how, payment):
    office = Office.current
    office.expect(payment in office.payments, "a later value has replaced the first")
    office.may_fail("step")
    await office.write(set.add, how)


def passed(until):
    office = Office.current
    office.expect(office.clock() >= until.timestamp(), "a deadline passes early")


def polite(guest):
    if guest.name == "rude":
        raise Invalid("No.")


@resumable
async def book():
    seat, key, until = await choose("A1", "B2", "Gift", title="-"), None, None
    if seat == "Gift":
        await charge(await commit())
        return PlainTextResponse("gift")
    try:
        async with holding(seat):
            with deadline(15 * MINUTES) as until:
                await inside(seat)
                guest = await ask(Guest, title=seat, buttons=["Cancel"], check=polite)
                answered(until)
                await inside(seat)
                if guest.parking:
                    async with holding("P"):
                        await choose("Near", "Far", title=f"{seat} P")
                        answered(until)
                        await inside(seat, "P")
                await review(title=seat)
                answered(until)
                key = await commit()
                await charge(key, seat, until)
                await inside(seat)
                payment = await receive("paid", title=seat, buttons=["Give up"])
            hear("event")
            await inside(seat)
            await settle_up("sold", payment)
    except (Taken, Pressed, DeadlinePassed) as error:
        if isinstance(error, DeadlinePassed):
            passed(until)
        if key is None:
            return PlainTextResponse("released")
        if not isinstance(error, Taken):
            hear(type(error).__name__)
    else:
        with contextlib.suppress(Taken):
            async with holding("locker"):
                await sleep(MINUTES, title="locker")
                await inside("locker")
        return PlainTextResponse("sold")
    await settle_up("refunded", await receive("paid", title="-"))
    return PlainTextResponse("refunded")
