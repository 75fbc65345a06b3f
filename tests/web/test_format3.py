"""Runs that were stored in format 3, with their events, due times, labels, addresses and cookie, must work for good."""

import asyncio
import base64
import json
import pickletools
import re
from functools import partial

import pytest

from effectful._serialization.envelope import VERSION, _cipher
from effectful.stores import MemoryStore
from effectful.web._runs.storage.status import _PHASES
from tests.support.web import visit

from .format2.site import DEADLINE, NAP, PAUSE, Payment, journal
from .format2.write import ANSWERS, RECEIPT, Clock, uploaded
from .format3.dumps import restore
from .format3.site import SECRET, app_on, greet, tenant
from .format3.write import FILE, MOVES, STOPS, cast, move, stored_runs
from .hosts import Host

STORED = json.loads(FILE.read_text())
PAGES, NOTES = STORED["pages"], STORED["notes"]
TRIPS = [name for name, path in PAGES.items() if "/trip/" in path and name != "ending"]
TITLES = {
    "question": "form",
    "early": "held",
    "branched": "choice",
    "checkpoint": "Not finished yet",
    "failed": "Not finished yet",
    "unreleased": "sleep",
    "woken": "sleep",
}


class Browser(Host):
    """No worker runs by itself, so a run goes on only if its stored due time or labels lead to it."""

    def __init__(self, clock, store):
        super().__init__(app_on(store), cookies=STORED["cookies"], raise_server_exceptions=True)
        self.clock, self.flows = clock, self.app.state.flows
        self.flows._engine.worker._working = False

    def call(self, method, *arguments, **options):
        return self.portal.call(partial(getattr(self.flows, method), *arguments, **options))

    def after(self, seconds):
        self.clock.offset += seconds
        for _ in range(3):  # one run may set off another
            self.portal.call(self.flows._engine.catch_up)

    def page(self, name):
        return visit(self, PAGES[name])


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr("time.time", clock := Clock(STORED["time"]))
    asyncio.run(restore(store := MemoryStore(clock=clock), STORED["entries"], clock()))
    journal.clear()
    with Browser(clock, store) as client:
        yield client


@pytest.mark.long
def test_a_run_at_each_kind_of_page_and_wait_finishes(client):
    client.after(0)
    for name in TRIPS:
        page = client.page(name)
        assert page.title == TITLES.get(name, name)
        page = uploaded(page) if name == "question" else page
        while page.title in ANSWERS:
            page = ANSWERS[page.title](page)
        if page.title == "event":
            assert client.call("send", f"paid:{name}", Payment(cents=250))
    client.after(0)
    client.after(NAP)
    for name in TRIPS:
        assert f"fr {13 if name == 'branched' else 12} b2 cents=250 {RECEIPT}" in client.page(name).text
        assert journal.count(f"release {name}") == (name not in ("sleep", "final"))


def test_what_is_due_is_done_with_nobody_there(client):
    client.after(0)
    assert journal == ["serve woken", "release woken"]
    client.after(max(PAUSE, NAP))
    retried = {NOTES["charge"], "serve failed", "release unreleased", "release ending"}
    assert retried | {"greet timer acme", "remind cousin of family"} <= set(journal)
    assert client.page("ending").status == 410
    client.after(DEADLINE)
    assert [client.page(name).title for name in ("held", "event")] == ["late", "late"]


def test_answers_are_remembered_and_reviewed(client):
    choice = client.page("branched")
    assert ("Aisle" in choice.ids["effectful-chosen"], choice.back().inputs["amount"]) == (True, "13")
    assert all(each in client.page("review").text for each in ("12", "taxi.txt", "Aisle"))
    assert all(each in visit(client, NOTES["review of parts"]).text for each in ("You", "tea", "blue", "young-dog"))


def test_a_form_that_came_too_late_is_filled_in_again(client):
    assert (page := client.page("late form")).inputs["cents"] == "99"
    assert "cents=99" in page.submit().text


def test_sections_and_lists_go_on(client):
    for name, stop in STOPS.items():
        assert "tea blue young-dog" in move(client, NOTES[name], MOVES[stop:]).text, name


def test_a_series_goes_on_from_where_the_run_was_and_keeps_its_ids(client):
    assert client.page("series").title == "after 5"
    assert [client.call("send", "count:series", number, id=number) for number in (0, 7, 8)] == [False, False, True]
    client.after(0)
    assert "0 1 2 3 4 5 6 7 8" in visit(client, NOTES["stop"]).text


@pytest.mark.parametrize("name", ["family", "report", "newborn", "outbox"])
def test_children_are_started_heard_and_cancelled(client, name):
    client.after(5)
    if name in ("newborn", "outbox"):
        cast(client, f"first of {name}", "aye")
    cast(client, f"second of {name}", "nay")
    assert client.call("runs", f"third of {name}")[0].parent in STORED["entries"]
    client.call("send", f"go:{name}")
    client.after(0)
    assert "aye nay spawned" in client.page(name).text
    assert client.call("runs", f"third of {name}") == []
    client.after(NAP)
    assert journal.count(f"remind cousin of {name}") == 1


def test_a_parent_that_has_finished_still_cancels_its_last_child(client):
    assert ("aye nay spawned" in client.page("parted").text, len(client.call("runs", "third of parted"))) == (True, 1)
    client.after(5)
    assert client.call("runs", "third of parted") == []


def test_a_deadline_stays_extended_and_its_key_taken(client):
    assert visit(client, "/extended/cart").url.endswith(PAGES["extended"])
    client.after(NOTES["extended until"] - client.clock() - 30)
    assert "late extended" not in journal
    client.after(60)
    assert "late extended" in journal


def test_runs_are_found_by_their_labels(client):
    async def start(name):
        with tenant.bind("other"):
            return await client.flows.start(greet, {"name": name}, user=name, key=name)

    assert len(client.call("runs", flow="household")) == len(STOPS)
    assert [run.url.split("/")[1] for run in client.call("runs", "ann", state="finished")] == ["parted", "final"]
    assert client.portal.call(start, "timer").id == client.call("runs", key="timer")[0].id in STORED["entries"]
    assert client.portal.call(start, "starting").id not in STORED["entries"]
    (stuck,) = client.call("runs", state="stuck")
    assert (stuck.error, client.call("retry", stuck), journal[-1]) == (
        "ConnectionError: greet",
        True,
        "greet stuck acme",
    )
    assert client.call("erase", user="first of family") == 1


def test_history_is_whole(client):
    (run,) = client.call("runs", flow="tally")
    assert [entry.kind for entry in client.call("history", run)] == ["wait", *["event", "wait"] * 6]


def plain_texts(data):
    """Of a record, and of all that are sealed inside it. GCM is its own inverse, so this needs no record's context."""
    yield (plain := _cipher(SECRET).encrypt(data[1:13], data[13:-16], None)[:-16])
    for _, argument, _ in pickletools.genops(plain):
        if isinstance(argument, bytes) and argument.startswith(VERSION) and len(argument) > 32:
            yield from plain_texts(argument)


def stored_texts(stored):
    records = [base64.b64decode(text) for entry in stored["entries"].values() for text in entry["records"].values()]
    return [plain for record in records for plain in plain_texts(record)]


@pytest.mark.long
@pytest.mark.parametrize("stored", [lambda: STORED, stored_runs], ids=["in the file", "written now"])
def test_no_record_names_a_module_that_may_move(stored):
    everything = b"\0".join(stored_texts(stored()))
    names = (
        "_pose",
        "_wait",
        "_wait_for_any",
        "_commit",
        "_Child",
        "_Extensible",
        "_Section",
        "_task_list",
        "_item_list",
    )
    assert [name for name in names if name.encode() not in everything] == []
    private = set(re.findall(rb"effectful[a-z.]*\._\w+(?:\.v\d)?", everything))
    assert private <= {b"effectful._serialization.v1", b"effectful._serialization.v2"}


def test_the_file_has_every_phase_and_message():
    texts = {argument for plain in stored_texts(STORED) for _, argument, _ in pickletools.genops(plain)}
    assert texts >= {*_PHASES, "send", "spawn", "report", "cancel"}
