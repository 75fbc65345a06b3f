"""Events, holds and deadlines on two real workers, on each durable store."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.web import Site, browser, visit

from .hosts import post_to, two_workers

pytestmark = [pytest.mark.once, pytest.mark.long]
APP = "tests.web.theatre:app"


@pytest.fixture
def workers(store_url, tmp_path):
    with two_workers(tmp_path, APP, STORE=store_url) as workers:
        yield workers


@pytest.fixture
def client(workers):
    with browser(workers.one.url) as client:
        yield client


def kill_and_restart(workers):
    for worker in workers:
        worker.kill()
    with ThreadPoolExecutor() as threads:
        list(threads.map(Site.start, workers))


def webhook(worker, journal, payment):
    with browser(worker.url) as provider:
        return provider.post(f"/webhook/{journal('key')[-1].split()[1]}/{payment}").json()


def test_a_closed_tab_killed_workers_and_two_webhooks_give_one_ticket(workers, client, journal):
    old_tab = visit(client, "/book/600").choose("A1")
    assert old_tab.submit().title == "Waiting"
    kill_and_restart(workers)
    assert [webhook(workers.other, journal, "first"), webhook(workers.one, journal, "second")] == [True, False]
    journal.wait_for("seat release")
    assert journal("seat") == ["seat take A1", "seat sell A1 first", "seat release A1"]
    for shown in old_tab.reload(), post_to(workers.other, old_tab):
        assert (shown.title, "first" in shown.text) == ("Ticket A1", True)
    assert len(journal("key")) == len(journal("seat sell")) == 1


def test_a_seat_follows_back_cancel_and_the_deadline(workers, client, journal):
    def since(start):
        return [each.removeprefix("seat ") for each in journal("seat")[start:]]

    def pay(page, releases):
        post_to(workers.other, page)
        webhook(workers.one, journal, "card")
        journal.wait_for("seat release", releases)
        return page.reload().title

    seats = visit(client, "/book/600")
    seats.choose("A1")
    assert pay(post_to(workers.other, seats, choice="B2"), 2) == "Ticket B2"
    assert since(0) == ["take A1", "release A1", "take B2", "sell B2 card", "release B2"]

    review = visit(client, "/book/600").choose("A1")
    assert review.submit(_button="Cancel").title == "Released"
    assert since(5) == ["take A1", "release A1"]
    assert pay(review.reload(), 4) == "Ticket A1"
    assert since(7) == ["take A1", "sell A1 card", "release A1"]

    left = visit(client, "/book/2").choose("B2")
    kill_and_restart(workers)
    journal.wait_for("seat release", 5)
    assert since(10) == ["take B2", "release B2"]
    assert left.submit().title == "Released"
