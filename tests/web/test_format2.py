"""Runs that were stored in format 2, with their events, alarms, lists, addresses and cookie, must work for good."""

import asyncio
import base64
import contextlib
import json
import pickletools
import re
from functools import partial

import pytest

from effectful import InvalidContinuation
from effectful._serialization.envelope import unseal
from effectful.stores import MemoryStore
from tests.support.servers import wait_until
from tests.support.web import visit

from .format2.site import DEADLINE, NAP, PAUSE, SECRET, Payment, app_on, journal, remind
from .format2.write import ANSWERS, FILE, RECEIPT, Clock, advance, restore, uploaded
from .hosts import Host

STORED = json.loads(FILE.read_text())
PAGES = STORED["pages"]
TITLES = {
    "question": "form",
    "early": "held",
    "branched": "choice",
    "checkpoint": "Not finished yet",
    "failed": "Not finished yet",
    "unreleased": "sleep",
}


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr("time.time", clock := Clock(STORED["time"]))
    asyncio.run(restore(store := MemoryStore(clock=clock), STORED["entries"], clock()))
    journal.clear()
    with Host(app_on(store), cookies=STORED["cookies"], raise_server_exceptions=True) as client:
        client.clock, client.flows = clock, client.app.state.flows
        yield client


def reaches(page, title):
    wait_until(lambda: page.reload().title == title, title)
    return page.reload()


@pytest.mark.long
@pytest.mark.parametrize("kind", PAGES)
def test_each_run_finishes(client, kind):
    page = visit(client, PAGES[kind])
    if kind == "undelivered":
        page = reaches(page, "sleep")
    else:
        assert page.title == TITLES.get(kind, kind)
    page = uploaded(page) if kind == "question" else page
    while page.title in ANSWERS:
        page = ANSWERS[page.title](page)
    if page.title == "event":
        assert kind not in ("early", "failed")
        assert client.portal.call(client.flows.send, f"paid:{kind}", Payment(cents=250))
        page = reaches(page, "sleep")
    client.clock.offset += NAP
    assert f"fr {13 if kind == 'branched' else 12} b2 cents=250 {RECEIPT}" in reaches(page, "final").text
    assert journal.count(f"release {kind}") == (kind not in ("sleep", "final"))


def entries(client):
    async def scan():
        return {each async for each in client.flows._engine.store.scan(expired=False)}

    return client.portal.call(scan)


def test_converting_all_at_once_keeps_every_timer_and_leaves_no_alarm_or_list(client):
    wait_until(lambda: client.portal.call(client.flows._engine.upgrade) == 0, "the runs that a worker is at")
    assert {each[:2] for each in entries(client) if each.startswith("~")} == {"~e"}
    assert len(client.portal.call(partial(client.flows.runs, flow="trip"))) == len(PAGES) - 1
    test_alarms_ring_with_nobody_there(client)


def test_erasing_a_user_removes_their_finished_and_unfinished_runs_and_releases_the_holds(client):
    assert client.portal.call(partial(client.flows.erase, user="ann")) == len(PAGES)
    assert len([each for each in entries(client) if not each.startswith("~")]) == 1  # Bob's
    assert len([each for each in entries(client) if each.startswith("~u")]) == 1
    assert {f"release {kind}" for kind in ("held", "event", "checkpoint", "failed", "unreleased")} <= set(journal)


def test_a_key_that_is_kept_from_earlier_workers_is_no_run_and_is_swept(client):
    before = entries(client)
    run = client.portal.call(partial(client.flows.start, remind, {"name": "cem"}, key="new"))
    (reservation,) = {each for each in entries(client) - before if not each.startswith("~")} - {run.id}
    assert client.portal.call(client.flows._engine.summary, reservation) is None
    client.clock.offset += 8 * 86_400
    client.portal.call(client.flows.sweep)
    assert client.portal.call(client.flows._engine.store.read, reservation, ()).version == 0


def test_alarms_ring_with_nobody_there(client):
    client.clock.offset += max(PAUSE, NAP)
    expected = {STORED["charge"], "serve failed", "serve undelivered", "release unreleased", "remind bob"}
    wait_until(lambda: expected <= set(journal), "the workers")
    client.clock.offset += DEADLINE
    wait_until(lambda: {"release held", "release event", "release checkpoint"} <= set(journal), "the deadlines")
    assert [reaches(visit(client, PAGES[kind]), "late").status for kind in ("held", "event")] == [200, 200]


def test_answers_are_remembered_and_reviewed(client):
    choice = visit(client, PAGES["branched"])
    assert ("Aisle" in choice.ids["effectful-chosen"], choice.back().inputs["amount"]) == (True, "13")
    assert all(each in visit(client, PAGES["review"]).text for each in ("12", "taxi.txt", "Aisle"))
    assert advance(visit(client, PAGES["review"]).back(), "review").status == 200


def test_lists_keys_and_sent_events_are_found_again(client):
    call, flows = client.portal.call, client.flows
    listed = call(flows.runs, "ann")
    assert {run.url.split("/")[1] for run in listed} == PAGES.keys() - {"final"}
    assert visit(client.stranger(), next(run.url for run in listed if run.url.startswith("/held/"))).title == "held"
    again = call(partial(flows.start, remind, {"name": "bob"}, user="bob", key="once"))
    assert [run.id for run in call(flows.runs, "bob")] == [again.id]
    assert (again.id in STORED["entries"], call(flows.send, "paid:early")) == (True, False)


def plain_texts(data, contexts):
    """Of a record, and of those that are sealed inside it."""
    for context in contexts:
        with contextlib.suppress(InvalidContinuation):
            yield (plain := unseal(data, SECRET, context))
            for _, argument, _ in pickletools.genops(plain):
                if isinstance(argument, bytes):
                    yield from plain_texts(argument, contexts)


def test_no_record_names_a_module_that_may_move():
    entries, plain = STORED["entries"], []
    for run, entry in entries.items():
        for key, text in entry["records"].items():
            contexts = [f"{run} {key}", f"{run} drawing", *(f"~e paid:{kind}" for kind in PAGES)]
            plain += (texts := list(plain_texts(base64.b64decode(text), contexts)))
            assert texts
    everything = b"\0".join(plain)
    assert all(each in everything for each in (b"effectful.web:_pose", b"effectful.web:_wait", b"Payment"))
    assert any(b"release" in each and b"effectful.web" not in each for each in plain)  # a hold's own record
    private = set(re.findall(rb"effectful[a-z.]*\._\w+(?:\.v\d)?", everything))
    assert private <= {b"effectful._serialization.v1", b"effectful._serialization.v2"}
    assert {run[:2] for run in entries} >= {"~a", "~e", "~u"}
    assert any(RECEIPT[-20:].encode() in each and RECEIPT[:20].encode() not in each for each in plain)  # a later chunk
