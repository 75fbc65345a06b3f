"""Runs that each release has just stored, in each durable store, finish in this code."""

import json
import os
import subprocess
import sys

import pytest

from effectful._cli import main
from effectful.stores import open_store
from tests.stores.helpers import Released
from tests.support.release import unpack_release
from tests.support.servers import wait_until
from tests.support.web import visit

from .format1.site import app_on
from .format1.write import advance
from .format2 import site as format2
from .format2.write import ANSWERS, RECEIPT, uploaded
from .hosts import Host

STORE = """
import json, sys
import effectful.web._ledger  # which only the release has
from tests.support.web import visit
from tests.web.format1.site import app_on
from tests.web.format1.write import advance
from tests.web.hosts import Host

with Host(app_on(sys.argv[1])) as client:
    def run_at(title):
        refused = visit(client, "/sales/expenses").submit(files={"receipt": ("taxi.txt", b"taxi" * 200_000)}, amount="")
        return advance(refused, title)

    pages = {title: run_at(title).url for title in ("form", "choice", "custom", "return", "link")}
    pages["question"] = visit(client, "/sales/expenses").url
    failed = run_at("link")
    pages["checkpoint"], keys = failed.url, {"checkpoint": client.post(failed.forms[0], headers={"fail": "yes"}).text}
    pages["final"] = run_at("final").url
    print(json.dumps([pages, keys, dict(client.cookies)]))
"""
TITLES = {"question": "form", "checkpoint": "Not finished yet"}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"))


@pytest.mark.long
def test_a_run_at_each_kind_of_page_is_checked_and_finishes(store_url, release, monkeypatch, capsys):
    command, env = [sys.executable, "-c", STORE, store_url], os.environ | {"PYTHONPATH": release}
    pages, keys, cookies = json.loads(subprocess.check_output(command, cwd=release, env=env))

    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(globals(), "app", app_on(store_url))
    assert main(["check", f"{__name__}:app", "--back", "--strict"]) == 0
    assert capsys.readouterr().out == "This code would strand 0 of 7 waiting flows.\n"

    with Host(app_on(store_url), cookies=cookies, raise_server_exceptions=True) as client:
        for kind, url in pages.items():
            page = visit(client, url)
            assert page.title == TITLES.get(kind, kind)
            if kind == "question":
                page = page.submit(files={"receipt": ("taxi.txt", b"taxi" * 200_000)}, amount="12")
            *words, key = advance(page, "final").text.removeprefix("final").split()
            assert (words == ["sales", "fr", "12", "taxi" * 200_000], key) == (True, keys.get(kind, key)), kind


# The release's own writer of format 2, on a real store. It lives in the past, and then lets time pass for its alarms.
SECOND_STORE = """
import asyncio, json, logging, sys, time
import effectful.web._runs.storage.vault  # which only the release has
from effectful.stores import open_store
from effectful.web import Flows
from tests.support.web import visit
from tests.web.format2 import site, write
from tests.web.hosts import Host, path_of

class Past:
    def __init__(self):
        self.behind, self.alarms, self.store = 300 + 250, {}, open_store(sys.argv[1])
        self._time, self._write, self.store.write = time.time, self.store.write, self.write
        time.time = lambda: self._time() - self.behind

    async def write(self, run, *arguments, keep, **options):
        if run.startswith("~a"):
            self.alarms[run] = time.time() + keep
        return await self._write(run, *arguments, keep=keep, **options)

    async def advance(self, seconds):
        self.behind -= seconds
        for alarm, at in list(self.alarms.items()):
            if (await self.store.read(alarm, ())).version:
                await self.store.delete(alarm)
                await self._write(alarm, 0, {}, keep=max(at - time.time(), 0))

    offset = property(lambda self: 0, lambda self, seconds: client.portal.call(self.advance, seconds))

async def with_no_worker_up():
    await Flows(past.store, site.SECRET).send("paid:undelivered", site.Payment(cents=250))
    await past.advance(250)
    await past.store.aclose()

logging.disable()
past = Past()
with Host(site.app_on(past.store)) as client:
    pages = write._visit_all(client, past)
    site.DEADLINE = 240
    for title in "held", "event":
        page = write.advance(write.uploaded(visit(client, f"/late-{title}/trip?_anew")), title)
        pages[f"late-{title}"] = path_of(page)
asyncio.run(with_no_worker_up())
charges = [line for line in site.journal if line.startswith("charge checkpoint")]
print(json.dumps([pages, charges, dict(client.cookies)]))
"""


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"), "0.2")


@pytest.mark.long
@pytest.mark.parametrize(
    ("store_url", "wrap"),
    [("sqlite", None), ("postgres", None), ("redis", None), pytest.param("sqlite", Released, marks=pytest.mark.long)],
    ids=["sqlite", "postgres", "redis", "adapter"],
    indirect=["store_url"],
)
def test_each_wait_hold_commit_event_and_timer_of_the_second_release_goes_on(
    store_url, wrap, second_release, monkeypatch
):
    command, env = [sys.executable, "-c", SECOND_STORE, store_url], os.environ | {"PYTHONPATH": second_release}
    pages, (charge,), cookies = json.loads(subprocess.check_output(command, cwd=second_release, env=env))
    monkeypatch.setattr(format2, "NAP", 0)
    (journal := format2.journal).clear()

    def reaches(page, title):
        wait_until(lambda: page.reload().title == title, f"{title} at {page.url}")
        return page.reload()

    app = format2.app_on(wrap(open_store(store_url)) if wrap else store_url)
    with Host(app, cookies=cookies, raise_server_exceptions=True) as client:
        unattended = {charge, "serve failed", "serve undelivered", "release unreleased", "remind bob"}
        unattended |= {"release late-held", "release late-event"}
        wait_until(lambda: unattended <= set(journal), "the timers, deadlines, retries and the undelivered event")
        for kind, path in pages.items():
            page = visit(client, path)
            if kind.startswith("late"):
                reaches(page, "late")
                continue
            page = uploaded(page) if kind == "question" else page
            while page.title in ANSWERS:
                page = ANSWERS[page.title](page)
            if kind not in ("early", "failed", "undelivered", "unreleased", "sleep", "final"):
                reaches(page, "event")
                assert client.portal.call(app.state.flows.send, f"paid:{kind}", format2.Payment(cents=250))
            assert f"fr {13 if kind == 'branched' else 12} b2 cents=250 {RECEIPT}" in reaches(page, "final").text
        assert client.portal.call(app.state.flows.runs, "ann") == []
    released = sorted(line.split()[1] for line in journal if line.startswith("release"))
    assert released == sorted(pages.keys() - {"sleep", "final"})
