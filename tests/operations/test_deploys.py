"""Two versions of an app in real servers on one store, and what they log."""

import pytest

from tests.support.servers import wait_until
from tests.support.web import Page, browser

from .helpers import FIX, NEW_LOCAL, SECRET, Theatre, expire, line_of, run_of, runs, seated


def buy_on(site, page):
    """Cookies ignore the port, so to the browser both servers are one site."""
    return Page(page.client, page.client.post(site.url + page.forms[0], data={"choice": "Buy"}))


@pytest.mark.long
def test_a_fix_takes_effect_and_a_stale_flow_is_predicted_refused_and_revived(tmp_path):
    shared = {"store": f"sqlite:///{tmp_path}/flows.sqlite3", "secret": SECRET}
    old = Theatre(tmp_path / "old", **shared)
    fixed = Theatre(tmp_path / "fixed", FIX, ("import json\n", "import json\n\n# Every line moves.\n"), **shared)
    breaking = Theatre(tmp_path / "breaking", *NEW_LOCAL, **shared)
    with old.site() as before, browser(before.url) as client:
        ann, bob = seated(client, "Ann").choose("Move"), seated(client, "Bob")

        assert fixed.command("check", "theatre:app").returncode == 0
        with fixed.site() as after:
            assert buy_on(after, ann).title == "Ticket for balcony"

        verdict = breaking.command("check", "theatre:app", "--strict")
        assert (verdict.returncode, run_of(bob.url) in verdict.stdout) == (1, True)
        assert "0 would resume, and 1 carry on" in verdict.stdout
        with breaking.site() as after:
            refused = buy_on(after, bob)
        assert (refused.status, refused.title) == (409, "This page is out of date")
        assert "needs the local `price`" in after.log.read_text()
        assert breaking.ledger() == []

        assert buy_on(before, bob).title == "Tiket for stalls"


@pytest.mark.long
def test_a_slow_start_up_loses_no_unwinding_and_the_log_tells_it_all_without_secrets(tmp_path):
    theatre = Theatre(tmp_path, secret=SECRET, log=True)
    with theatre.site() as first, browser(first.url) as client:
        left, bought = seated(client, "Wilhelmina"), seated(client, "Bartholomew").choose("Buy")
        cookie = client.cookies["effectful"]
    theatre.on_store(expire)
    with theatre.site(sweep_every=0.02, opening=0.4) as second:  # it sweeps before it has registered the office
        wait_until(lambda: not theatre.on_store(runs), "the sweep")
    assert theatre.ledger("release") == ["release Bartholomew stalls", "release Wilhelmina stalls"]

    log = first.log.read_text() + second.log.read_text()
    seat, till = (f"theatre:hold_seat:{line_of(text)}" for text in ("await choose(", "await commit("))
    for page, event in [
        (left, f"waits at {seat}"),
        (bought, f"committed at {till}"),
        (bought, "finished"),
        (left, f"expired at {seat}, and was unwound"),
    ]:
        assert f"INFO effectful flow /book run {run_of(page.url)} {event}" in log
    signatures = [page.url.rpartition(".")[2] for page in (left, bought)]
    for private in "Wilhelmina", "Bartholomew", cookie, SECRET, *signatures:
        assert private not in log
