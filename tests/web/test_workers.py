"""Two real workers on each durable store: clicks, crashes, pauses and clients that leave."""

import os
import signal
import time

import httpx2
import pytest

from tests.support.web import Page, browser, visit

from .flows import filed
from .hosts import CLAIM, path_of, post_to, two_workers


@pytest.fixture(scope="module", params=["sqlite", "postgres", "redis"])
def workers(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    url = (
        "sqlite:///store.db"
        if request.param == "sqlite"
        else request.getfixturevalue(f"{request.param}_server").empty_url()
    )
    with two_workers(folder, STORE=url) as workers:
        yield workers


@pytest.fixture
def client(workers, journal):
    with browser(workers.one.url) as client:
        yield client


@pytest.fixture
def confirm(client):
    return visit(client, "/auction").submit(amount="5")


@pytest.mark.long
def test_twenty_clicks_on_pay_charge_once_and_all_see_the_receipt(workers, confirm, journal, meanwhile):
    with journal.holding("charging"):
        clicks = [meanwhile(post_to, worker, confirm, choice="Pay") for worker in workers * 10]
        journal.wait_for("charging")
    receipts = [click.result() for click in clicks]
    assert len({path_of(receipt) for receipt in receipts}) == 1
    assert {receipt.title for receipt in receipts} == {receipts[0].reload().title} == {"Paid 5"}
    journal.wait_for("mail")
    assert [len(journal(event)) for event in ("deciding", "charge ", "finally", "mail")] == [1, 1, 1, 1]


def test_of_tabs_on_both_workers_one_commits(workers, client, journal, meanwhile):
    form = visit(client, "/auction")
    tabs = [(worker, form.submit(amount=str(amount))) for amount, worker in enumerate(workers * 3)]
    with journal.holding("deciding"):
        clicks = [meanwhile(post_to, *tab, choice="Pay") for tab in tabs]
        journal.wait_for("deciding", 6)
    titles = {click.result().title for click in clicks}
    (charge,) = journal("charge ")
    assert titles == {f"Paid {charge.split()[1]}"}
    journal.wait_for("mail")


@pytest.mark.long
def test_a_slow_step_keeps_its_claim(workers, confirm, journal, meanwhile):
    with journal.holding("deciding"):
        first = meanwhile(confirm.choose, "Pay")
        journal.wait_for("deciding")
        second = meanwhile(post_to, workers.other, confirm, choice="Pay")
        time.sleep(CLAIM * 1.4)
    assert first.result().title == second.result().title == "Paid 5"
    assert journal("deciding") == ["deciding"]
    journal.wait_for("mail")


@pytest.mark.long
def test_a_worker_that_lost_its_claim_cannot_write(workers, client, journal, meanwhile):
    """One step is paused before its commit, and one after."""
    before, after = (visit(client, "/auction").submit(amount=amount) for amount in "12")
    try:
        with journal.holding("charging"):
            paused_after = meanwhile(after.choose, "Pay")
            journal.wait_for("charging")
            with journal.holding("deciding"):
                paused_before = meanwhile(before.choose, "Pay")
                journal.wait_for("deciding", 2)
                os.kill(workers.one.process.pid, signal.SIGSTOP)
                os.waitpid(workers.one.process.pid, os.WUNTRACED)
        receipts = [post_to(workers.other, page, choice="Pay") for page in (before, after)]
    finally:
        os.kill(workers.one.process.pid, signal.SIGCONT)
    assert [receipt.title for receipt in receipts] == ["Paid 1", "Paid 2"]
    assert [path_of(each.result()) for each in (paused_before, paused_after)] == list(map(path_of, receipts))
    assert len(journal("charge 1")) == len(set(journal("charge 2"))) == 1
    assert journal("mail") == ["mail", "mail"]


@pytest.mark.parametrize("path", ["/auction", "/wrapped/auction"])
def test_a_client_that_leaves_in_the_middle_of_a_step_loses_nothing(workers, client, journal, path):
    confirm = visit(client, path).submit(amount="5")
    with journal.holding("deciding"):
        with pytest.raises(httpx2.ReadTimeout):
            client.post(confirm.url, data={"choice": "Pay"}, timeout=httpx2.Timeout(30, read=0.05))
        journal.wait_for("deciding")
    journal.wait_for("mail")
    assert confirm.reload().title == post_to(workers.other, confirm, choice="Pay").title == "Paid 5"
    assert len(journal("charge ")) == 1


def test_an_upload_is_read_pages_later_on_another_worker(workers, client):
    content = os.urandom(2_000_000)
    page = visit(client, "/filing").submit(files={"file": ("scan.pdf", content)}).choose("Next")
    assert post_to(workers.other, page, choice="File it").title == filed("scan.pdf", content)


@pytest.mark.long
def test_after_a_kill_past_the_commit_the_retry_has_the_same_key(workers, client, confirm, journal, meanwhile):
    with journal.holding("charging"):
        click = meanwhile(confirm.choose, "Pay")
        journal.wait_for("charging")
        workers.one.kill()
    restart = meanwhile(workers.one.start)
    assert isinstance(click.exception(), httpx2.TransportError)
    assert Page(client, client.get(workers.other.url + path_of(confirm))).title == "Not finished yet"
    assert post_to(workers.other, confirm, choice="Pay").title == "Paid 5"
    restart.result()
    assert confirm.reload().title == "Paid 5"
    first, second = journal("charge ")
    assert (first, journal("deciding")) == (second, ["deciding"])
    journal.wait_for("mail")
