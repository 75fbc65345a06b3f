"""What a review needs of a question: its answers in words, and whether it looks as it did."""

import os
import subprocess
import sys
from dataclasses import make_dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import pytest
from pydantic import BaseModel, Field, SecretStr

from effectful.web._forms._asked import _Choice
from tests.support.web import ROOT

from .pages import PHOTO, Page, Templates, Upload, form, posted
from .test_nesting import PARTY, Address, Party


class Member(BaseModel):
    name: str
    password: SecretStr
    year: int
    fee: Decimal
    born: date
    visit: datetime | None
    news: bool
    topics: set[Literal["tea", "jam"]] = {"tea", "jam"}
    level: float = 2.5
    photo: Upload | None


TYPED = posted(name=" Ann ", year="1990", fee="1,234.50", born="3 Apr 1990", visit="2027-04-23T14:30", photo=PHOTO)


@pytest.mark.parametrize(
    ("tag", "texts"),
    [
        (None, ["1,234.50", "3 April 1990", "23 April 2027 14:30", "No", "Not provided", "2.5"]),
        ("de", ["1.234,50", "3. April 1990", "23. April 2027 14:30", "Nein", "Keine Angabe", "2,5"]),
    ],
)
def test_answers_in_words(tag, texts):
    kept = form(Member).remember(TYPED | posted(password="hunter2"))
    with Templates(language=tag).speaking():
        title, rows = form(Member).summary(kept)
    assert (title, rows[0]) == ("Member", ("Name", "Ann"))
    assert [text for _, text in rows[1:]] == ["•" * 8, "1990", *texts, "me.png"]


def test_rows_and_choices_in_words():
    rows = dict(form(Party).summary(form(Party).from_value(PARTY))[1])
    assert (rows["Home \u2013 City"], rows["Guest 2 \u2013 Age"], rows["Billing"]) == ("Lyon", "7", "Not provided")
    assert _Choice((4, 9), "Seat", labels=("A1", "B2")).summary(posted(choice="9")) == ("Seat", [("Seat", "B2")])


def questions():
    def model(*fields):
        return make_dataclass("Address", [("city", str), *fields])

    return [
        *(form(Address, **{name: "Other"}) for name in ("title", "text", "submit", "template")),
        *(
            form(Address, context={"of": each})
            for each in (1, "1", {"a", "b", "c"}, [Address("A")], Address("B"), PARTY)
        ),
        *(form(Address, choices={"city": each}) for each in ({"a": "A"}, {"a": "B"}, {"b": "A"})),
        *(form(Address), form(Address, {"city": "Oslo"}), form(Address, buttons=("Cancel",)), form(Member)),
        *(form(model()), form(model(("country", str, "Peru"))), form(model(("country", int, Field(title="Land"))))),
        *(_Choice(("A", "B")), _Choice(("A", "C")), _Choice(("A", "B"), labels=("A", "C")), _Choice(("A", "B"), "T")),
    ]


@pytest.mark.long
def test_looks_differ_with_the_page_and_not_with_the_process():
    looks = [question.look() for question in questions()]
    assert len(set(looks)) == len(looks)
    code = f"from {__name__} import questions; print(*(question.look() for question in questions()))"
    elsewhere = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": "1"}
    )
    assert elsewhere.decode().split() == looks


def test_a_look_ignores_what_is_not_seen_and_doubts_what_cannot_be_told():
    assert form(Address, check=print).look() == form(Address).look() == form(Address, check=print).shown().look()
    assert form(Address, check=print).shown().check is None
    opaque = form(Address, context={"total": lambda: 1})
    assert opaque.look() != opaque.look()
    assert form(Address, title="New").identity() == form(make_dataclass("Address", [("zip", str)])).identity()


def test_the_review_waiting_and_expired_pages():
    render, common = Templates().render, {"url": "/here", "_buttons": ["Cancel"], "title": "T"}
    answers = [{"title": "<A>", "rows": [("<b>", "<i>")], "change": change} for change in ("p1", None)]
    review = Page(render("review.html", submit="Pay", answers=answers, **common))
    assert [(e.attrs.get("name"), e.text) for e in review.all("button")] == [
        ("_change", "Change"),
        (None, "Pay"),
        ("_button", "Cancel"),
    ]
    assert [e.text for e in review.all("h2") + review.all("dt") + review.all("dd")][::2] == ["<A>", "<b>", "<i>"]
    wait = Page(render("wait.html", **common))
    assert wait.one("a", href="/here") and wait.one("button", value="Cancel").parent.attrs["action"] == "/here"
    expired = Page(render("message.html", _typed=[("Essay", "</textarea>\nMore")], **common))
    assert expired.one("textarea", readonly=None).text == "\n</textarea>\nMore"
