"""`review()`: what it lists, and which pages are passed over after Change."""

import re
from functools import partial

from effectful import resumable
from effectful.web import Invalid, Pressed, ask, choose, commit, hold, receive, review, suspend
from tests.support.servers import wait_until
from tests.support.web import visit

from .flows import Bid, Document, Login, Name, button, done
from .journal import note


def listed(page):
    assert page.title == "Check your answers"
    return re.findall(r"<dd>(.*?)</dd>", page.html)


def change(page, number):
    return page.submit(_change=re.findall(r'name="_change" value="(.*?)"', page.html)[number])


def within_budget(name, bid):
    if name == "Poor" and bid.amount > 1:
        raise Invalid(amount="Too much.")


@resumable
async def order():
    name = (await ask(Name, title="Name")).name
    if name == "Acme":
        name += " of " + (await ask(Name, title="Owner")).name
    bid = await ask(Bid, title="Bid", check=partial(within_budget, name))
    post = await choose("Post", "Courier", title="Sending", text="Dearer abroad" if name == "Far" else None)
    try:
        await review(submit="Pay", buttons=["Cancel"])
    except Pressed:
        return done("Cancelled")
    note(f"charge {await commit()}")
    return done(f"{name} {bid.amount} {post}")


def reviewing(serve):
    return visit(serve(order), "/order").submit(name="<Ann>").submit(amount="5").choose("Courier")


def test_it_lists_the_answers_of_its_own_branch_as_text(serve):
    page = reviewing(serve)
    other = page.back().back().submit(amount="6").choose("Post")
    assert (listed(page.reload()), listed(other)) == (["&lt;Ann&gt;", "5", "Courier"], ["&lt;Ann&gt;", "6", "Post"])
    assert (page.submit(_button="Cancel").title, page.submit().title) == ("Cancelled", "<Ann> 5 Courier")


def test_change_opens_the_page_filled_in_and_comes_straight_back(serve, journal):
    page = reviewing(serve)
    name = change(page, 0)
    assert (name.title, name.inputs, name.back().url) == ("Name", {"name": "<Ann>"}, page.url)
    assert listed(name.submit()) == listed(page)
    again = name.submit(name="Bea")
    assert (listed(again), again.back().title, journal("charge")) == (["Bea", "5", "Courier"], "Sending", [])
    assert change(again, 1).submit(amount="x").submit(amount="7").submit().title == "Bea 7 Courier"


def test_it_stops_at_a_new_question_and_then_goes_on_passing(serve):
    owner = change(reviewing(serve), 0).submit(name="Acme")
    assert (owner.title, owner.inputs) == ("Owner", {})
    page = owner.submit(name="Cy")
    assert listed(page) == ["Acme", "Cy", "5", "Courier"]
    assert listed(change(page, 0).submit(name="Dee")) == ["Dee", "5", "Courier"]


def test_it_stops_at_a_question_that_looks_different(serve):
    sending = change(reviewing(serve), 0).submit(name="Far")
    assert "Dearer abroad" in sending.text
    assert listed(sending.choose("Post")) == ["Far", "5", "Post"]


def test_it_stops_at_an_answer_that_is_no_longer_valid(serve):
    bid = change(reviewing(serve), 0).submit(name="Poor")
    assert (bid.inputs, bid.ids["field-amount-error"]) == ({"amount": "5"}, "Too much.")
    assert listed(bid.submit(amount="1")) == ["Poor", "1", "Courier"]


def test_only_a_listed_page_can_be_changed_and_none_after_the_commit(serve):
    page = reviewing(serve)
    assert page.submit(_change="nonsense").url == page.url
    name, receipt = change(page, 0), page.submit()
    assert change(page, 1).url == name.submit(name="Bea").url == receipt.url


@resumable
async def varied():
    mode = (await ask(Name, title="Mode")).name
    await ask(Document, title="Document")
    if mode == "own":
        await suspend(button)
    if mode.startswith("login"):
        await ask(Login, title="Login")
    await choose("Go", title="Last")
    if mode == "express":
        note(f"charge {await commit()}")
    if mode == "wait":
        await receive("go", title="Waiting")
    await review()
    return done("Finished")


def through(client, mode="plain"):
    return visit(client, "/varied").submit(name=mode).submit(files={"file": ("a.txt", b"a")})


def test_it_never_passes_a_commit(serve, journal):
    last = change(through(serve(varied)).choose("Go"), 0).submit(name="express")
    assert (last.title, journal("charge")) == ("Last", [])
    assert (listed(last.choose("Go")), len(journal("charge"))) == ([], 1)


def test_it_never_passes_a_page_that_the_flow_made(serve):
    own = change(through(serve(varied)).choose("Go"), 0).submit(name="own")
    assert (own.title, listed(own.submit())) == ("Custom", ["own", "a.txt", "1", "Go"])


def test_it_never_passes_a_wait_and_what_came_before_one_cannot_be_changed(serve):
    client = serve(varied, background=True)
    waiting = change(through(client).choose("Go"), 0).submit(name="wait")
    assert waiting.title == "Waiting"
    client.portal.call(client.flows.send, "go")
    wait_until(lambda: waiting.reload().title != "Waiting", "the step after the event")
    page = visit(client, waiting.response.headers["refresh"].partition("url=")[2])
    assert (listed(page), "_change" in page.html) == (["wait", "a.txt", "1", "Go"], False)


def test_a_password_is_neither_shown_nor_given_again(serve):
    page = through(serve(varied), "login").submit(name="ann", password="hunter2").choose("Go")
    login = change(page, 0).submit(name="login again")
    assert ("hunter2" in page.html, login.title, login.inputs) == (False, "Login", {"name": "ann"})


@resumable
async def seated():
    seat = await choose("A1", "B2")
    async with hold(partial(note, f"take {seat}"), partial(note, f"release {seat}")):
        await ask(Name)
        await review()
        note(f"sell {seat}")
    return done("Sold")


def test_looking_at_a_page_moves_no_hold_and_changing_it_does(serve, journal):
    page = visit(serve(seated), "/seated").choose("A1").submit(name="Ann")
    seat = change(page, 0)
    assert (listed(change(page, 1).submit(name="Bea")), journal()) == (["A1", "Bea"], ["take A1"])
    seat.choose("B2").submit()
    assert journal() == ["take A1", "release A1", "take B2", "sell B2", "release B2"]
