"""Seeing what runs wait for and which are stuck, and then `retry`, `cancel` and `sweep`."""

import asyncio
import re
from contextlib import aclosing
from functools import partial

import pytest

from effectful import dumps
from tests.support.servers import wait_until
from tests.support.web import visit

from .conftest import booking
from .helpers import run_of, runs

TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ"
HOSTILE = "card of Eve\x1b[2J\nrun\u202e"
DAY = 24 * 3600


def rows(office, *options):
    """Each run's state, and what follows its place."""
    lines = office("list", *options).out.splitlines()[1:]
    return {
        line.split()[0]: (line.split()[1], re.sub(TIME, "T", line.partition("office:")[2].partition("  ")[2]))
        for line in lines
    }


def stored(office):
    async def ids():
        async with aclosing(office.store):
            return await runs(office.store)

    return asyncio.run(ids())


def send(client, *event):
    client.portal.call(client.office.flows.send, *event)


def failed_in_background(office, caplog, what):
    """A run that has been paid for, after which that has raised."""
    with office.open() as client:
        run = run_of(booking(client, "ann").url)
        office.breaks(what, HOSTILE)
        send(client, "paid:ann")
        wait_until(lambda: "is stuck" in caplog.text, "the failure")
    return run


@pytest.fixture
def unfinished(office, monkeypatch):
    """A run whose step raised after its commit, in an app that has no background workers."""
    monkeypatch.setenv("BACKGROUND", "off")
    office.deploy(('await receive(f"paid:{guest}", title="Paying")', "pass"))
    office.breaks("serve")
    with office.open() as client:
        page = booking(client, "ann", "Confirm")
        assert page.choose("Pay").status == 500
    return run_of(page.url)


def test_list_and_show_say_what_a_run_waits_for_and_until_when(office):
    with office.open() as client:
        new, holding, paying = (run_of(booking(client, "ann", title).url) for title in ("Welcome", "Confirm", None))
        sleeping = client.portal.call(partial(client.office.flows.start, client.office.remind, {"seconds": 3600})).id
    assert rows(office) == {
        new: ("waiting", ""),
        holding: ("waiting", "1 hold"),
        paying: ("waiting", "the event 'paid:'... until T; 1 hold"),
        sleeping: ("waiting", "the time T; deadline T"),
    }
    assert rows(office, "--values")[paying][1] == "the event 'paid:ann' until T; 1 hold"
    shown = office("show", paying)
    assert re.search(f"^expires   {TIME}\nwaits at  office:book:\\d+\nwith      the event 'paid:'...", shown.out, re.M)
    assert "hold      to be released by release()\n" in shown.out
    assert (shown.status, re.search(r"\bann\b|'A1'", shown.out.replace(paying, ""))) == (0, None)
    assert "'A1')" in office("show", paying, "--values").out
    assert "office:remind:" in office("show", sleeping).out
    assert office("list", "--stuck") == (0, "", "No flow is stuck.\n")
    assert office("check").out == "This code would strand 0 of 4 waiting flows.\n"


def test_what_no_worker_has_seen_to_is_overdue_and_retry_does_it(office):
    with office.open() as client:
        paid, unpaid = (run_of(booking(client, guest).url) for guest in ("ann", "bob"))
        sleeping = client.portal.call(partial(client.office.flows.start, client.office.remind, {"seconds": 60})).id

    async def webhook():
        async with aclosing(office.store):
            await type(client.office.flows)(office.store, "the secret of the box office").send("paid:ann")

    asyncio.run(webhook())
    assert rows(office)[paid] == ("waiting", "the event 'paid:'..., sent at T; 1 hold")
    office.later(100)
    found = rows(office)
    assert [found[run][0] for run in (paid, unpaid, sleeping)] == ["overdue", "waiting", "overdue"]
    assert found[sleeping][1].endswith("no worker has seen to it since it fell due at T")
    for run in paid, sleeping:
        assert office("retry", run)[:2] == (0, f"Run {run} is finished.\n")
    assert office("retry", unpaid)[:2] == (0, f"Run {unpaid} has nothing to try again.\n")
    assert office.ledger("serve") + office.ledger("remind") == ["serve ann", "remind"]


@pytest.mark.long
def test_a_failed_step_is_stuck_until_a_retry_succeeds(office, caplog):
    run = failed_in_background(office, caplog, "serve")
    with office.open() as client:
        booking(client, "bob")
    why = "1 hold; the step after its event failed 1 time with ConnectionError"
    assert (rows(office, "--stuck"), office("list", "--stuck").status) == ({run: ("stuck", why)}, 1)
    assert "Eve" not in office("show", run).out.replace(run, "")
    assert r"ConnectionError: card of Eve\x1b[2J\nrun\u202e" in office("show", run, "--values").out
    assert office("retry", run)[:2] == (1, f"Run {run} is stuck: {why[8:].replace('1 time', '2 times')}.\n")
    office.mends("serve")
    assert office("retry", run)[:2] == (0, f"Run {run} is finished.\n")
    assert (office.ledger("serve"), office.ledger("release"), rows(office, "--stuck")) == (
        ["serve ann"],
        ["release A1"],
        {},
    )


def test_a_step_that_will_be_tried_again_is_not_stuck(office, caplog):
    office.deploy(("pause=0.01", "pause=600"), ('"ATTEMPTS", 1', '"ATTEMPTS", 3'))
    with office.open() as client:
        run = run_of(booking(client, "ann").url)
        office.breaks("serve")
        send(client, "paid:ann")
        wait_until(lambda: "will be tried again" in caplog.text, "the failure")
    state, why = rows(office)[run]
    assert (state, why.endswith("and is tried again at T"), rows(office, "--stuck")) == ("retrying", True, {})


@pytest.mark.long
@pytest.mark.parametrize("way_out", ["retry", "force"])
def test_a_hold_that_cannot_be_released(office, caplog, way_out):
    run = failed_in_background(office, caplog, "release")
    assert "stuck" in office("list").out
    assert "trouble   releasing a hold failed 1 time with ConnectionError\n" in office("show", run).out
    refused = office("cancel", run)
    assert (refused.status, "--force gives up" in refused.out, run in stored(office)) == (1, True, True)
    if way_out == "retry":
        office.mends("release")
    result = office("retry", run) if way_out == "retry" else office("cancel", run, "--force")
    assert (result.status, result.out, run in stored(office)) == (0, f"Run {run} has been removed.\n", False)
    assert office.ledger("release") == ["release A1"] * (way_out == "retry")


def test_cancel_unwinds_and_releases_but_asks_about_a_payment_under_way(office, caplog):
    with office.open() as client:
        holding, paying = booking(client, "ann", "Confirm"), booking(client, "bob")
    run = run_of(holding.url)
    assert office("cancel", run)[:2] == (0, f"Run {run} has been unwound and removed.\n")
    assert office.ledger()[-2:] == ["leave ann", "release A1"]
    key, refused = office.ledger("charge")[0].split()[1], office("cancel", run_of(paying.url))
    assert (refused.status, f"--key {key}" in refused.err, office.ledger("leave")) == (1, True, ["leave ann"])
    assert (office("cancel", run_of(paying.url), "--key", key).status, key in caplog.text) == (0, True)
    assert [office(command, run).status for command in ("cancel", "retry", "show")] == [4, 4, 4]


def test_an_unfinished_commit_is_stuck_and_a_retry_has_the_same_key(office, unfinished):
    assert rows(office, "--stuck")[unfinished][1].endswith("only its visitor or `retry` will go on")
    office.mends("serve")
    assert office("retry", unfinished)[:2] == (0, f"Run {unfinished} is finished.\n")
    first, second = office.ledger("charge")
    assert (first, office.ledger("serve")) == (second, ["serve ann"])
    assert "nothing to cancel" in office("cancel", unfinished).out


@pytest.mark.long
@pytest.mark.parametrize("options", [[], ["--force"], ["--key", "another"]])
def test_cancelling_an_unfinished_commit_takes_its_key(office, unfinished, options):
    key = office.ledger("charge")[0].split()[1]
    assert key not in office("show", unfinished).out + office("list").out
    refused = office("cancel", unfinished, *options)
    assert (refused.status, f"--key {key}" in refused.err, office.ledger("release")) == (1, True, [])
    result = office("cancel", unfinished, "--key", key)
    assert (result.status, office.ledger("release")) == (0, ["release A1"])


def test_a_run_that_cannot_be_unwound_is_removed_only_by_force(office):
    with office.open() as client:
        run = run_of(booking(client, "ann", "Confirm").url)
    office.deploy(("@resumable\nasync def book", "@resumable(version=2)\nasync def book"))
    refused = office("cancel", run)
    assert (refused.status, "cannot be unwound" in refused.out, rows(office)[run][0]) == (1, True, "waiting")
    office.later(8 * DAY)
    assert (office("retry", run).status, rows(office)[run][0]) == (1, "stuck")
    assert office("cancel", run, "--force")[:2] == (0, f"Run {run} has been removed without unwinding.\n")
    assert (office.ledger("leave"), office.ledger("release")) == ([], ["release A1"])


def test_a_run_with_another_secret_is_removed_only_by_force(office):
    with office.open() as client:
        run = run_of(booking(client, "ann", "Where").url)
    office.deploy(("the secret of", "another secret of"))
    assert [office(command, run).status for command in ("show", "retry", "cancel")] == [1, 1, 1]
    assert (office("cancel", run, "--force").status, stored(office)) == (0, set())


def test_a_flow_of_fastapi_is_shown_with_placeholders_and_retried_with_its_dependencies(office, monkeypatch):
    monkeypatch.setenv("BACKGROUND", "off")
    office.breaks("till")
    with office.open() as client:
        page = visit(client, "/foyer/shop?item=ice")
        assert page.choose("Buy").status == 500
    run = run_of(page.url)
    assert office("check")[:2] == (0, "This code would strand 0 of 1 waiting flow.\n")
    assert "    ring = <the request's ring>\n" in office("show", run, "--values").out
    office.mends("till")
    assert (office("retry", run).status, office.ledger()) == (0, ["till ice"])


def test_sweep_ends_runs_that_expire_by_their_due_time_and_removes_events(office, caplog):
    with office.open() as client:
        flows = client.office.flows
        reminder = client.portal.call(partial(flows.start, client.office.remind, {"seconds": 60}, user=7))
        client.portal.call(flows.cancel, reminder)
        send(client, "nobody listens")
        booking(client, "ann", "Confirm")
    assert "~e" in {each[:2] for each in stored(office)}
    office.later(8 * DAY)
    assert office("sweep")[:2] == (0, "Removed 1 expired flow: 1 unwound.\n")
    assert (office.ledger()[-2:], stored(office)) == (["leave ann", "release A1"], set())
    assert "'nobody listens' has expired, and no run ever received it" in caplog.text


@pytest.mark.long
def test_a_run_of_a_later_release_is_left_alone_and_holds_up_no_other(office):
    with office.open() as client:
        later, _ = (run_of(booking(client, guest, "Where").url) for guest in ("ann", "bob"))

    async def rewrite():
        async with aclosing(office.store) as store:
            status = dumps((99,), secret="the secret of the box office", context=f"{later} run2")
            assert await store.write(later, (await store.read(later, [])).version, {"run2": status}, keep=1)

    asyncio.run(rewrite())
    office.later(8 * DAY)
    assert (office("sweep", "--force")[:2], stored(office)) == ((0, "Removed 1 expired flow: 1 unwound.\n"), {later})
