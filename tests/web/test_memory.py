"""Nobody types anything twice: what fills a question in on another branch, and what never does."""

from dataclasses import dataclass
from decimal import Decimal

import pytest
from pydantic import BaseModel, SecretStr

from effectful import resumable
from effectful.web import DeadlinePassed, Limits, Pressed, ask, choose, deadline, suspend
from tests.support.web import Page, visit

from .flows import Bid, Document, Login, Name, done, send_mail


def chosen(page):
    """The option that the page marks, as a JSON client is told it."""
    return page.client.get(page.url, headers={"accept": "application/json"}).json()["values"].get("choice")


def back_with(page, **typed):
    return Page(page.client, page.client.post(page.forms[0], data=typed | {"_back": "1"}))


def test_a_corrected_typo_leaves_the_later_pages_filled_in(client):
    name = visit(client, "/wizard")
    name.submit(name="Anm").submit(amount="5").choose("Finish")
    bid = name.submit(name="Ann")
    assert bid.inputs == {"amount": "5"}
    assert chosen(bid.submit()) == "Finish"


def test_a_question_that_one_branch_skips_lends_nothing_to_its_neighbour(client):
    name = visit(client, "/wizard")
    name.submit(name="Acme").submit(name="Bea").submit(amount="5")
    assert name.submit(name="Ann").inputs == {"amount": "5"}
    assert name.submit(name="Acme ").inputs == {"name": "Bea"}


def test_nothing_passes_between_runs(client):
    visit(client, "/wizard").submit(name="Ann").submit(amount="5")
    again = visit(client, "/wizard")
    assert (again.inputs, again.submit(name="Bea").inputs, again.submit(name="Cy").inputs) == ({}, {}, {})


@resumable
async def person(title):
    return (await ask(Name, title=title)).name


@resumable
async def party():
    size = (await ask(Bid, title="Size")).amount
    for _ in range(size):
        if await person("Guest") == "Child":
            await person("Guardian")
    await person("Payer")
    await person("Payer")
    return done("Booked")


def walk(page, *names):
    """Answer with each name, and return what each page was filled in with."""
    filled = []
    for name in names:
        filled.append(page.inputs.get("name"))
        page = page.submit(name=name)
    return filled


def test_each_turn_of_a_loop_and_each_call_has_its_own_answer(serve):
    size = visit(serve(party), "/party")
    assert walk(size.submit(amount="2"), "Child", "Mum", "Child", "Dad", "Pat", "Sam") == [None] * 6
    assert walk(size.submit(amount="3"), "Adult", "Child", "Dad", "Third", "Pat", "Sam") == [
        *("Child", "Child", "Dad", None, "Pat", "Sam")
    ]


@resumable
async def papers():
    await ask(Name)
    await ask(Login)
    document = await ask(Document)
    return done(f"{await document.file.read()}")


def test_an_upload_is_kept_and_a_password_is_not(serve):
    name = visit(serve(papers), "/papers")
    name.submit(name="Anm").submit(name="ann", password="hunter2").submit(files={"file": ("a.txt", b"words")})
    login = name.submit(name="Ann")
    assert (login.inputs, "hunter2" in login.html) == ({"name": "ann"}, False)
    assert login.submit(password="hunter2").submit().title == "b'words'"


def test_back_keeps_half_typed_text_even_if_the_earlier_answer_changes(client):
    name = back_with(visit(client, "/wizard").submit(name="Ann"), amount="12 or")
    assert name.inputs == {"name": "Ann"}
    for bid in (name.submit(), name.submit(name="Bea")):
        assert (bid.inputs, "problem" in bid.text) == ({"amount": "12 or"}, False)


def test_back_keeps_a_picked_file_and_no_password(serve):
    login = visit(serve(papers), "/papers").submit(name="Ann")
    assert "hunter2" not in back_with(login, name="ann", password="hunter2").submit().html
    form = login.submit(name="ann", password="x")
    form.submit(files={"file": ("a.txt", b"words")}, _back="1")
    assert form.reload().submit().title == "b'words'"


class Delivery(BaseModel):
    name: str
    tip: Decimal
    street: str


@resumable
async def prefilled():
    name = (await ask(Name)).name
    return done(str(await ask(Delivery, initial={"name": name, "tip": Decimal(len(name)) / 2, "street": name})))


def test_what_the_visitor_left_as_the_flow_had_filled_it_follows_the_flow(serve):
    name = visit(serve(prefilled, language="de"), "/prefilled")
    name.submit(name="Anm").submit(street="High St")
    assert name.submit(name="Annie").submit().title == "name='Annie' tip=Decimal('2.5') street='High St'"


@resumable
async def skippable():
    await ask(Name)
    try:
        return done(str(await ask(Bid, buttons=["Skip"])))
    except Pressed as pressed:
        await choose("Go", title=pressed.button)


def test_a_button_skips_validation_and_keeps_what_was_typed(serve):
    bid = visit(serve(skippable), "/skippable").submit(name="Ann")
    assert "problem" in bid.submit(amount="5", _button="Other").text
    skipped = bid.submit(amount="lots", _button="Skip")
    assert (skipped.title, skipped.back().inputs, "problem" in skipped.back().text) == (
        "Skip",
        {"amount": "lots"},
        False,
    )


def test_a_step_reads_and_writes_no_more_as_the_run_grows(client, store):
    first = visit(client, "/counter")
    page, costs, read = first.choose("Stop") and first, [], store.read

    async def counting(run, keys):
        costs[-1][0] += 1
        return await read(run, keys)

    store.read = counting
    for _ in range(40):
        costs.append([0, -store.size])
        page = page.choose("More")
        costs[-1][1] += store.size
    assert (costs[-1][0], abs(costs[-1][1] - costs[5][1]) < 8) == (costs[5][0], True)


@dataclass
class Essay:
    essay: str
    code: SecretStr


@resumable
async def exam():
    while True:
        try:
            with deadline(60):
                return done((await ask(Essay)).essay)
        except DeadlinePassed:
            await choose("More time", title="Too late")


@pytest.mark.parametrize("swept", [False, True])
def test_a_form_that_is_sent_to_an_expired_page_gives_its_text_back(serve, later, swept):
    @resumable
    async def essay():
        await ask(Essay)

    client = serve(essay)
    page = visit(client, "/essay")
    later(Limits().idle + 1)
    assert client.portal.call(client.flows.sweep) if swept else True
    refusal = page.submit(essay="An hour of <writing>", code="hunter2", password="hunter3")
    assert (refusal.status, refusal.ids["typed-1"].strip()) == (410, "An hour of <writing>")
    assert "hunter" not in refusal.html


def test_a_form_that_is_sent_just_after_a_deadline_fills_the_question_in_once(serve, later):
    page = visit(serve(exam, background=True), "/exam")
    later(61)
    told = page.submit(essay="Nearly done", code="hunter2")
    assert told.title == "Too late"
    again = told.choose("More time")
    assert (again.inputs, "hunter2" in again.html) == ({"essay": "Nearly done"}, False)
    assert again.submit(code="x").title == "Nearly done"


@resumable
async def strict_exam():
    with deadline(60):
        return done((await ask(Essay)).essay)


def test_a_deadline_that_ends_the_run_gives_the_text_back(serve, later):
    page = visit(serve(strict_exam, background=True), "/strict_exam")
    later(61)
    for _ in range(2):
        refusal = page.submit(essay="Nearly done", code="hunter2")
        assert (refusal.status, refusal.ids["typed-1"].strip(), "hunter" in refusal.html) == (410, "Nearly done", False)


@resumable
async def inviting():
    await ask(Name, title="Whom to invite")
    await suspend(send_mail, anywhere=True)
    await ask(Name, title="Your name")
    return done("Joined")


def test_what_one_link_s_holder_typed_is_not_shown_to_another_s(serve, journal):
    client = serve(inviting)
    first = visit(client, "/inviting")

    def invite(name, device):
        first.submit(name=name)
        return visit(device, journal("link ")[-1].removeprefix("link ")).submit()

    wrong, right = client.stranger(), client.stranger()
    invite("Anm", wrong).submit(name="Private")
    assert invite("Ann", right).inputs == {}
    assert invite("Anm again", wrong).inputs == {"name": "Private"}


def test_an_answer_that_is_given_again_is_the_latest(client):
    name = visit(client, "/wizard")
    bid = name.submit(name="Anm")
    for amount in ("5", "7", "lots", "5"):
        bid.submit(amount=amount)
    assert (bid.reload().inputs, "problem" in bid.reload().text) == ({"amount": "5"}, False)
    assert name.submit(name="Ann").inputs == {"amount": "5"}
