"""Writes `store.json`, with a run at each kind of page and wait: `python -m tests.web.format2.write`.

Once a release has this format, the file stands for its users' stores, and is never written again.
"""

import asyncio
import base64
import json
import logging
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest import mock

from effectful.stores import MemoryStore
from effectful.web import Flows
from tests.support.servers import wait_until
from tests.support.web import visit

from ..hosts import Host, path_of
from .site import SECRET, Payment, app_on, broken, journal, remind

FILE = Path(__file__).with_name("store.json")
RECEIPT = "".join(f"{number:04}" for number in range(75))
CHUNK = 128  # so that a small upload has several

ANSWERS = {
    "form": lambda page: page.submit(amount="12"),
    "choice": lambda page: page.choose("b2"),
    "review": lambda page: page.submit(),
    "custom": lambda page: page.submit(),
    "return": lambda page: visit(page.client, page.forms[0] + "?code=1"),
    "link": lambda page: page.submit(),
    "held": lambda page: page.choose("Pay"),
    "handover": lambda page: visit(page.client, page.forms[0]),
    "Not finished yet": lambda page: page.submit(),
}


def advance(page, until):
    while page.title != until:
        page = ANSWERS[page.title](page)
    return page


def uploaded(page):
    """It is refused, for want of an amount, and keeps the file."""
    return page.submit(files={"receipt": ("taxi.txt", RECEIPT.encode())}, amount="a lot")


class Clock:
    """It runs, from a given time."""

    def __init__(self, start):
        self.offset = start - time.monotonic()

    def __call__(self):
        return time.monotonic() + self.offset


class DumpedStore(MemoryStore):
    def __init__(self, clock):
        super().__init__(clock=clock)
        self._now, self._keys, self._until = clock, defaultdict(set), {}

    async def write(self, run, version, records, *, keep, **options):
        if written := await super().write(run, version, records, keep=keep, **options):
            self._keys[run] |= records.keys()
            self._until[run] = self._now() + keep
        return written

    async def dump(self):
        entries = {}
        for run, until in self._until.items():
            version, _, values = await self.read(run, keys := sorted(self._keys[run]))
            records = {key: base64.b64encode(value).decode() for key, value in zip(keys, values, strict=True) if value}
            if version:
                entries[run] = {"version": version, "until": until, "records": records}
        return entries

    async def restore(self, entries):
        for run, entry in entries.items():
            for version in range(entry["version"] - 1):
                assert await self.write(run, version, {}, keep=600)
            records = {key: base64.b64decode(text) for key, text in entry["records"].items()}
            assert await self.write(run, entry["version"] - 1, records, keep=max(entry["until"] - self._now(), 0))


def _visit_all(client, clock):
    def run_at(title, name=None):
        return advance(uploaded(visit(client, f"/{name or title}/trip?_anew")), title)

    def pay(name):
        client.portal.call(client.app.state.flows.send, f"paid:{name}", Payment(cents=250))

    def paid(name, until):
        page = run_at("event", name)
        pay(name)
        wait_until(lambda: page.reload().title == until, until)
        return page.reload()

    finished = paid("final", "sleep")
    clock.offset += 300
    wait_until(lambda: finished.reload().title == "final", "the end")
    pages = {"final": finished.reload(), "question": visit(client, "/question/trip?_anew")}
    pages |= {title: run_at(title) for title in ("form", "choice", "review", "custom", "return", "link", "held")}
    pages |= {"event": run_at("event"), "undelivered": run_at("event", "undelivered"), "sleep": paid("sleep", "sleep")}
    pages["early"] = run_at("held", "early")
    pay("early")
    pages["branched"] = run_at("review", "branched").back().back().submit(amount="13")
    broken.add("charge")
    pages["checkpoint"] = run_at("held", "checkpoint")
    assert pages["checkpoint"].choose("Pay").status == 500
    broken.clear()
    broken.add("serve")
    pages["failed"] = paid("failed", "Not finished yet")
    broken.clear()
    broken.add("release")
    pages["unreleased"] = paid("unreleased", "sleep")
    client.portal.call(partial(client.app.state.flows.start, remind, {"name": "bob"}, user="bob", key="once"))
    return {kind: path_of(page) for kind, page in pages.items()}


def stored_runs():
    clock = Clock(time.time())
    store = DumpedStore(clock)
    journal.clear()
    try:
        with mock.patch("time.time", clock), mock.patch("effectful.web._runs.spools.CHUNK", CHUNK):
            with Host(app_on(store)) as client:
                pages = _visit_all(client, clock)
            asyncio.run(Flows(store, SECRET).send("paid:undelivered", Payment(cents=250)))  # with no worker up
    finally:
        broken.clear()
    (charge,) = (line for line in journal if line.startswith("charge checkpoint"))
    entries = asyncio.run(store.dump())
    return {"time": clock(), "cookies": dict(client.cookies), "pages": pages, "charge": charge, "entries": entries}


if __name__ == "__main__":
    logging.disable()  # some runs are meant to fail
    FILE.write_text(json.dumps(stored_runs(), indent=1) + "\n")
