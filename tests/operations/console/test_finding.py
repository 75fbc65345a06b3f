"""The console's lists and pictures, and how much of the store they read."""

import re

import pytest

from effectful.stores import MemoryStore
from effectful.web._console import listing, standing
from effectful.web._runs.support import finding, tallies
from tests.support.servers import wait_until
from tests.support.web import visit

from ..helpers import run_of, runs
from .conftest import listed, words

DAY = 24 * 3600


@pytest.mark.long
def test_runs_are_found_by_key_user_flow_state_and_id(desk):
    done = desk.paid(1, "Ann", "ann")
    stuck = desk.paid(2, "Bob", "bob", down="printer")
    paying = desk.paying(3, "Cat", "ann")
    quiz = run_of(visit(desk.visitor("ann"), "/quiz").url)
    assert desk.found() == [stuck, quiz, paying]
    assert desk.found(key="order:1") == desk.found(state="finished") == [done]
    assert desk.found(key=" order:2 ") == desk.found(state="stuck", flow="book") == [stuck]
    assert desk.found(user="ann") == [quiz, paying, done]
    assert desk.found(user="ann", flow="book", state="waiting") == [paying]
    assert desk.found(flow="book") == [stuck, paying]
    assert desk.found(state="stuck", flow="quiz") == desk.found(key="order") == []
    assert "No run fits" in desk.get(key="order").text
    assert desk.get(key=stuck).url.endswith(f"/runs/{stuck}")


@pytest.mark.long
@pytest.mark.parametrize("stuck", [0, 2, 3, 4])
def test_paging_gives_each_run_once_and_the_stuck_ones_first(desk, monkeypatch, stuck):
    monkeypatch.setattr(listing, "SIZE", 3)
    old = [run_of(desk.begun(f"a{number}").url) for number in range(2)]
    failed = [desk.paid(number, f"Guest{number}", down="printer") for number in range(stuck)]
    new = [run_of(desk.begun(f"b{number}").url) for number in range(2)]
    assert desk.found() == [*failed[::-1], *new[::-1], *old[::-1]]
    assert all(0 < len(listed(page)) <= 3 for page in desk.pages())


@pytest.fixture
def reads(monkeypatch):
    read, ids = finding.read, []
    monkeypatch.setattr(finding, "read", lambda runtime, run_id: ids.append(run_id) or read(runtime, run_id))
    return ids


@pytest.mark.long
def test_a_list_reads_only_the_runs_that_it_shows(desk, reads, monkeypatch):
    done, stuck = desk.paid(1), desk.paid(2, "Bob", down="printer")
    for _ in range(14):
        visit(desk.visitor(), "/quiz").choose("Teal").choose("Sure")
        visit(desk.visitor(), "/quiz")
    monkeypatch.setattr(MemoryStore, "scan", None)
    for query, expected in [
        ({"state": "finished", "flow": "book"}, [done]),
        ({"state": "stuck"}, [stuck]),
        ({"state": "stuck", "flow": "quiz"}, []),
        ({"state": "retrying", "flow": "quiz"}, []),
        ({"state": "ending", "flow": "quiz"}, []),
        ({"state": "committed", "flow": "quiz"}, []),
        ({"flow": "book"}, [stuck]),
        ({"key": "order:1"}, [done]),
    ]:
        reads.clear()
        assert (listed(desk.get(**query)), set(reads)) == (expected, set(expected))
    reads.clear()
    monkeypatch.setattr(listing, "SIZE", 5)
    assert len(listed(desk.get())) == len(reads) == 5


def test_a_search_that_has_to_sift_stops_and_says_so(desk, reads, monkeypatch):
    monkeypatch.setattr(listing, "READS", 4)
    wanted = run_of(desk.begun(1, "ann").url)
    for _ in range(9):
        visit(desk.visitor("ann"), "/quiz")
    seen = []
    for page in desk.pages(user="ann", flow="book", state="waiting"):
        seen.append((listed(page), len(reads), "has not reached its end" in page.text, "run fits" in page.text))
        reads.clear()
    assert seen == [([], 4, True, False), ([], 4, True, False), ([wanted], 2, False, False)]


def test_a_step_from_page_to_page_changes_no_label(desk, monkeypatch):
    page, write, labels = desk.begun(1, "ann"), MemoryStore.write, []

    def watched(store, *arguments, index=None, **options):
        labels.append(index and index.labels)
        return write(store, *arguments, index=index, **options)

    monkeypatch.setattr(MemoryStore, "write", watched)
    page.submit(name="Ann")
    assert set(labels) == {None}


@pytest.mark.parametrize("query", [{"state": "odd"}, {"before": "x"}, {"part": "all"}])
def test_a_search_that_makes_no_sense_is_refused(desk, query):
    assert desk.get(**query).status == 400


def picture(desk):
    return re.sub(r"\S+theatre:book:\d+", "@", words(desk.get("/flow", name="book")))


def test_the_picture_of_a_flow_has_where_its_runs_stand(desk, monkeypatch):
    for order in range(3):
        desk.begun(order)
    desk.paying(4, "Ann")
    desk.paid(5, "Bob", down="printer")
    text = picture(desk)
    assert "All of them: 5." in text
    assert "Who is coming? @ 3 0 0" in text
    assert "Waiting for your payment @ 1 0 1" in text
    assert "book /orders/{order}/book 1 stuck 5" in words(desk.get("/flows"))
    monkeypatch.setattr(standing, "SAMPLE", 2)
    assert "A sample: the 2 that began last" in picture(desk)
    assert desk.get("/flow", name="nothing").status == 404


def departures(desk, flow):
    return {(each.title, each.how): n for each, n in desk.call(desk.flows._engine.departures, flow).counts.items()}


def test_where_visitors_gave_up_is_counted_and_then_forgotten(desk, later):
    desk.begun(1), desk.begun(2)
    desk.begun(3).submit(name="Ann")
    desk.paid(4, "Bob")
    desk.call(desk.flows.cancel, run_of(desk.begun(5).url))
    late = run_of(visit(desk.visitor(), "/quiz").choose("Teal").url)
    later(700)
    wait_until(lambda: desk.state(late) == "finished", "the deadline")
    later(8 * DAY)

    def left():
        desk.call(desk.flows.sweep)
        return desk.call(runs, desk.flows._engine.store)

    wait_until(lambda: all(each.startswith("~") for each in left()), "the runs to go")
    expected = {("Who is coming?", "unanswered"): 2, ("A seat for …", "expired"): 1}
    wait_until(lambda: departures(desk, "book") == expected, "the last count")
    assert departures(desk, "quiz") == {(None, "deadline"): 1}
    assert "A seat for … @ 1 0 0" in picture(desk)
    later(400 * DAY)
    assert departures(desk, "book") == {}
    wait_until(lambda: not left(), "the store to be empty")


def test_a_tally_has_a_bounded_number_of_places(desk, monkeypatch):
    monkeypatch.setattr(tallies, "_PLACES", 1)
    for number in range(3):
        tally = desk.flows._engine.runtime.digests("~t", "party")[-1]
        desk.call(tallies._add, desk.flows._engine.runtime, tally, (f"m:f:{number}", None, "expired"), 1)
    counts = desk.call(desk.flows._engine.departures, "party").counts
    assert {each.place: count for each, count in counts.items()} == {"m:f:0": 1, "": 2}
    assert "Elsewhere 2 0 0" in words(desk.get("/flow", name="party"))
