"""An answer to a page that is out of date is not dropped in silence."""

import contextlib

import pytest

from effectful import resumable
from effectful.web import DeadlinePassed, choose, commit, deadline, receive
from tests.support.web import visit

NOTICE = "your answer to it was not used"


@resumable
async def renews():
    while True:
        with contextlib.suppress(DeadlinePassed), deadline(600):
            await choose("Cancel", title="Subscribed")
            await choose("Go on", title="Cancelled")


@resumable
async def pays():
    await choose("Pay", "Cancel")
    await receive(f"paid:{await commit()}", title="Paying")


@pytest.mark.parametrize("as_json", [False, True])
def test_an_answer_after_the_deadline(serve, later, as_json):
    client = serve(renews, background=True)
    page = visit(client, "/renews")
    later(601)
    if as_json:
        assert NOTICE in client.post(page.url, json={"choice": "Cancel"}, follow_redirects=True).json()["notice"]
    else:
        again = page.choose("Cancel")
        assert (again.title, NOTICE in again.text) == ("Subscribed", True)
        assert NOTICE not in again.choose("Cancel").text


def test_another_answer_after_a_commit_but_not_the_same_one(serve):
    page = visit(serve(pays, background=True), "/pays")
    assert [NOTICE in page.choose(choice).text for choice in ("Pay", "Pay", "Cancel")] == [False, False, True]


def test_a_key_leads_straight_to_the_run_that_is_paying(serve):
    client = serve(background=True)
    client.app.router.routes.append(client.flows.route("/keyed", pays, key=lambda: "cart"))
    visit(client, "/keyed").choose("Pay")
    assert visit(client, "/keyed").title == "Paying"
