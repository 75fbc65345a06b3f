"""`ask` and `choose` over HTTP: answers, refusals, the page's own Back button, and templates."""

import datetime
import enum
from decimal import Decimal
from typing import Literal

import jinja2
import pytest
from pydantic import BaseModel, SecretStr

from effectful import Dynamic, resumable
from effectful.web import ask, choose, render, suspend
from tests.support.web import visit

from .flows import Bid, Name, button, done

language = Dynamic("tests.web.language", default="en")


class Size(enum.Enum):
    SMALL = "Small"
    LARGE = "Large"


class Booking(BaseModel):
    name: str
    guests: int
    price: Decimal
    day: datetime.date
    breakfast: bool
    size: Size
    view: Literal["Sea", "Garden"]
    extras: list[Literal["Cot", "Desk", "Safe"]] = []
    remark: str | None = None
    password: SecretStr


TYPED = {
    "name": "  Zoe\u0308 <李> ",
    "guests": " 2 ",
    "price": "12.50",
    "day": "2027-04-03",
    "size": "LARGE",
    "view": "sea",
    "extras": ["Cot", "Safe"],
    "remark": "",
    "password": " hunter2 ",
}
bookings = []


@resumable
async def booking():
    bookings.append(await ask(Booking))
    await choose("Finish", title="Booked")
    return done("Finished")


def test_input_as_people_type_it_gives_the_clean_result(serve):
    visit(serve(booking), "/booking").submit(**TYPED)
    assert bookings.pop() == Booking(
        name="Zoë <李>",
        guests=2,
        price=Decimal("12.50"),
        day=datetime.date(2027, 4, 3),
        breakfast=False,
        size=Size.LARGE,
        view="Sea",
        extras=["Cot", "Safe"],
        password=" hunter2 ",
    )


def test_errors_stand_beside_their_fields_and_all_but_passwords_stay(serve):
    page = visit(serve(booking), "/booking").submit(**TYPED | {"price": "1,234", "day": "03/04/2027"}).reload()
    assert {name for name in page.ids if name.endswith("-error")} == {"field-price-error", "field-day-error"}
    assert "1234" in page.ids["field-price-error"]
    assert "April" in page.ids["field-day-error"]
    assert (page.inputs["price"], page.inputs["view"]) == ("1,234", "Sea")
    assert "<李>" in page.inputs["name"]
    assert "<李>" not in page.html
    assert "hunter2" not in page.html + page.submit(**TYPED).back().html
    bookings.clear()


def test_invalid_attempts_pile_up_neither_in_the_store_nor_in_the_way_back(client, store):
    form = visit(client, "/wizard").submit(name="Ann")
    page = form.submit(amount="no 0")
    before = len(store.contents), store.size
    for attempt in range(1, 10):
        page = page.submit(amount=f"no {attempt}")
    assert (page.url, len(store.contents), store.size) == (form.url, *before)
    assert page.back().title == "Name"
    corrected = page.submit(amount="5").back()
    assert (corrected.inputs, "problem" in corrected.text) == ({"amount": "5"}, False)
    assert corrected.back().title == "Name"


def test_a_check_is_asked_again_when_the_same_refused_answer_returns(client, journal):
    page = visit(client, "/wizard").submit(name="admin").submit()
    assert (page.ids["field-name-error"], len(journal("checking"))) == ("That name is taken.", 2)


def test_back_shows_the_answers_of_this_branch_and_passes_over_what_it_skipped(client, journal):
    name = visit(client, "/wizard")
    assert "_back" not in name.html
    company, person = name.submit(name="Acme").submit(name="Bea"), name.submit(name="Ann")
    owner = company.back()
    assert (owner.title, owner.inputs, owner.back().inputs) == ("Owner", {"name": "Bea"}, {"name": "Acme"})
    assert (person.back().title, person.back().inputs) == ("Name", {"name": "Ann"})
    assert len(journal("checking")) == 2
    assert owner.submit(name="Cat").submit(amount="1").title == "Acme of Cat bids 1"


def test_an_option_that_was_not_offered_is_refused(client, journal):
    page = visit(client, "/counter").choose("Other")
    assert (page.title, "Choose one of the options" in page.text, journal("count")) == ("Count 0", True, [])
    assert page.choose(" more ").title == "Count 1"


@resumable
async def mixed():
    await suspend(button)
    await ask(Bid)
    return done("Finished")


def test_back_leads_to_a_custom_page_too(serve):
    custom = visit(serve(mixed), "/mixed")
    assert custom.submit().back().url == custom.url


@resumable
async def polyglot():
    with language.bind(await choose("fr", "de")):
        name = (await ask(Name, title="Name")).name
        return render("own.j2", name=name)


def translate(text):
    return f"{language.get()}:{text}"


def test_templates_are_replaced_escape_and_see_both_kinds_of_binding(serve, tmp_path):
    (tmp_path / "own.j2").write_text("{{ name }} {{ dynamic('tests.web.language') }} {{ request.headers.agent }}")
    (tmp_path / "form.html").write_text("{% extends 'effectful/form.html' %}{% block footer %}Ours{% endblock %}")
    client = serve(polyglot, templates=tmp_path, translate=translate)
    start = visit(client, "/polyglot")
    french, german = start.choose("fr"), start.choose("de")
    assert (start.title, french.title, german.title) == ("en:Choose an option", "fr:Name", "de:Name")
    assert "Ours" in french.text
    assert french.submit(name="").ids["field-name-error"].startswith("fr:")
    client.headers["agent"] = "later"
    assert french.submit(name="<b>").html == "&lt;b&gt; fr later"


def test_a_loader_replaces_the_page_of_a_refusal(serve):
    client = serve(templates=jinja2.DictLoader({"message.html": "{{ title }} {{ link }}"}))
    assert client.get("/counter/-/x").text == "There is no such page /counter"


@pytest.mark.parametrize(
    ("content_type", "body", "status"),
    [
        ("multipart/form-data", b"x", 400),
        ("multipart/form-data; boundary=b", b"not multipart at all", 400),
        ("multipart/form-data; boundary=b", b"--b\r\n\r\nnameless\r\n--b--", 400),
        (
            "Multipart/Form-Data; boundary=b",
            b'--b\r\nContent-Disposition: form-data; name="x"\r\n\r\n\xff\r\n--b--',
            200,
        ),
        ("application/x-www-form-urlencoded", b"amount=%ff\xff%&&=", 200),
        ("application/json", b"[", 400),
        ("", b"", 200),
    ],
)
def test_a_malformed_submission_is_no_server_error(client, journal, content_type, body, status):
    response = client.post(visit(client, "/auction").url, content=body, headers={"content-type": content_type})
    assert (response.status_code, journal("bid")) == (status, [])
