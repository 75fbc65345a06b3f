"""Writes `store.json`, with a run at each phase and all that a run can have: `python -m tests.web.format3.write`.

Once a release has this format, the file stands for its users' stores, and is never written again.
"""

import asyncio
import json
import logging
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest import mock

from effectful.web import Limits
from tests.support.web import Page, visit

from ..format2.site import NAP, Payment, broken, journal
from ..format2.write import Clock, advance, uploaded
from ..hosts import Host, path_of
from .dumps import DumpedStore
from .site import PATIENCE, app_on, greet, tenant

FILE = Path(__file__).with_name("store.json")
CHUNK = 128  # so that a small upload has several
JSON = {"accept": "application/json"}

# The household's answers, from its first page to its last, and the places among them at which a run is left.
MOVES = ["tea", "Colour", "blue", "Pets", "add", "old", "cat", "add", "young", "dog", "remove", "yes", *[None] * 3]
STOPS = {"section": 0, "task list": 3, "inside an item": 9, "item list": 10, "removal": 11, "review of parts": 14}


def move(client, path, moves):
    """Returns the response that the last of them leads to."""
    response = client.get(path, headers=JSON)
    for choice in moves:
        page = response.json()
        choice = page["items"][0]["remove"] if choice == "remove" else choice
        response = client.post(page["url"], json={"choice": choice} if choice else {}, headers=JSON)
    return response


def cast(client, user, choice):
    (task,) = client.portal.call(client.app.state.flows.runs, user)
    (voter := client.stranger()).headers["x-user"] = user
    assert visit(voter, task.url).choose(choice).status == 200


@contextmanager
def breaking(what):
    broken.add(what)
    try:
        yield
    finally:
        broken.clear()


class _Writer:
    """No worker runs, so that what is due stays due until `catch_up`."""

    def __init__(self, client, clock):
        self.client, self.clock, self.flows = client, clock, client.app.state.flows
        self.pages, self.notes = {}, {}

    def call(self, function, *arguments, **options):
        return self.client.portal.call(partial(function, *arguments, **options))

    def catch_up(self, seconds=0):
        self.clock.offset += seconds
        self.call(self.flows._engine.catch_up)

    def open(self, name, flow):
        self.pages[name] = page = visit(self.client, f"/{name.replace(' ', '-')}/{flow}?_anew")
        return page

    def trip(self, name, title=None, *, paid=False):
        self.pages[name] = page = advance(uploaded(self.open(name, "trip")), title or name)
        if paid:
            self.call(self.flows.send, f"paid:{name}", Payment(cents=250))
        return page

    def greet(self, name, **options):
        async def start():
            with tenant.bind("acme"):
                return await self.flows.start(greet, {"name": name}, user=name, key=name, **options)

        return self.call(start)

    def some_time_ago(self):
        self.trip("final", "event", paid=True)
        self.greet("stuck", limits=Limits(attempts=1))
        cart, bid = self.open("extended", "cart"), self.open("late form", "bid")
        self.catch_up()
        with breaking("greet"):
            self.catch_up(NAP + 100)
        assert Page(self.client, self.client.post(cart.url, data={"_extend": "2"})).title == "cart"
        self.pages["late form"] = bid.submit(cents="99")
        self.notes["extended until"] = self.clock() + PATIENCE

    def pages_and_waits(self):
        self.open("question", "trip")
        for title in "form", "choice", "review", "custom", "return", "link", "held", "event":
            self.trip(title)
        self.trip("early", "held", paid=True)
        self.pages["branched"] = self.trip("branched", "review").back().back().submit(amount="13")
        self.trip("sleep", "event", paid=True)
        self.greet("timer")
        for name, stop in STOPS.items():
            self.notes[name] = move(self.client, f"/{name.replace(' ', '-')}/household?_anew", MOVES[:stop]).url.path
        self.notes["stop"] = self.open("series", "tally").forms[0]
        for number in range(6):
            self.call(self.flows.send, "count:series", number, id=number)
        self.open("family", "family")
        self.open("report", "family")
        self.call(self.flows.send, "go:report")
        self.open("parted", "family")
        self.catch_up()
        cast(self.client, "first of family", "aye")
        cast(self.client, "first of parted", "aye")
        cast(self.client, "second of parted", "nay")
        self.catch_up()

    def failures(self):
        for name, what in ("failed", "serve"), ("unreleased", "release"):
            self.trip(name, "event", paid=True)
            with breaking(what):
                self.catch_up()
        with breaking("charge"):
            assert self.trip("checkpoint", "held").choose("Pay").status == 500
        (self.notes["charge"],) = (line for line in journal if line.startswith("charge checkpoint"))
        self.trip("ending", "held")
        with breaking("release"):
            self.call(self.flows.cancel, self.call(self.flows.runs, "ann")[0])
        with breaking("begin"), suppress(ConnectionError):
            self.greet("starting")

    def left_undone(self):
        with mock.patch("effectful.web._runs.outbox.deliver"):
            self.call(self.flows.send, "go:parted")
            self.catch_up()
        self.trip("woken", "event", paid=True)
        self.open("newborn", "family")
        for number in 6, 7:
            self.call(self.flows.send, "count:series", number, id=number)
        with mock.patch("effectful.web._runs.outbox.deliver"):
            self.open("outbox", "family")
            cast(self.client, "first of report", "aye")


def stored_runs():
    clock = Clock(time.time())
    app = app_on(store := DumpedStore(clock))
    app.state.flows._engine.worker._working = False
    journal.clear()
    with mock.patch("time.time", clock), mock.patch("effectful.web._runs.spools.CHUNK", CHUNK), Host(app) as client:
        writer = _Writer(client, clock)
        writer.some_time_ago()
        writer.pages_and_waits()
        writer.failures()
        writer.left_undone()
    pages, entries = {name: path_of(page) for name, page in writer.pages.items()}, asyncio.run(store.dump())
    return {"time": clock(), "cookies": dict(client.cookies), "pages": pages, "notes": writer.notes, "entries": entries}


if __name__ == "__main__":
    logging.disable()  # some runs are meant to fail
    FILE.write_text(json.dumps(stored_runs(), indent=1) + "\n")
