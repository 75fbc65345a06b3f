"""The default pages: controls, errors, accessibility, and what comes back when a page is sent."""

import gzip
import re
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum
from typing import Annotated, Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field, SecretStr, create_model

from effectful.web._forms._asked import _Choice
from effectful.web._forms.fields.text import clean
from effectful.web._http.pages.responses import html_view
from effectful.web._http.pages.templating import STYLESHEET, Templates
from effectful.web._runs.questions import BACK, Invalid

from .pages import PHOTO, SCAN, Page, Upload, drawn, form, posted, refusal, show, single

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
Day = Enum("Day", "MON TUE WED THU FRI SAT SUN")


class Everything(BaseModel):
    name: str = Field(description="As on your passport.")
    notes: str | None = "None so far"
    count: int
    ratio: float
    exact: Decimal
    price: Decimal = Field(decimal_places=2)
    born: date
    alarm: time
    meeting: datetime | None
    news: bool = True
    maybe: bool | None = True
    day: Day
    rest: Day | None = Day.SUN
    size: Literal["s", "S", "", 'a "b"', 3]
    days: set[Day] = {Day.MON}
    numbers: list[int]
    photo: Upload | None
    papers: list[Upload]


def is_clean(text):
    try:
        return text and clean(text) == text
    except Invalid:
        return False


texts = st.text(st.characters(exclude_categories=["Cc", "Cs"]) | st.sampled_from("\n\t <>&\"'")).filter(is_clean)
everything = st.builds(
    Everything,
    name=texts,
    notes=st.none() | texts,
    ratio=st.floats(allow_nan=False, allow_infinity=False),
    exact=st.decimals(-(10**6), 10**6, places=3) | st.just(Decimal("1E+30")),
    price=st.decimals(-999, 999, places=2) | st.just(Decimal("1.500")),
    born=st.dates(date(1000, 1, 1)),
    meeting=st.none()
    | st.datetimes(datetime(1000, 1, 1), timezones=st.none() | st.just(datetime.now().astimezone().tzinfo)),
    news=st.booleans(),
    maybe=st.none() | st.booleans(),
    rest=st.none() | st.sampled_from(Day),
    days=st.sets(st.sampled_from(Day)),
    photo=st.sampled_from([None, PHOTO]),
    papers=st.lists(st.sampled_from([PHOTO, SCAN]), unique=True),
)
MARKUP = [
    "<script>",
    "</textarea>",
    "</title>",
    '" onfocus="',
    "' x='",
    "<!--",
    "&lt;",
    "{{ 7*7 }}",
    ">",
    "\n",
]
hostile = st.lists(st.sampled_from(MARKUP) | st.text(max_size=3)).map(lambda parts: "a" + "".join(parts) + "z")


@pytest.mark.long
@seeded
@given(everything)
async def test_any_initial_value_parses_back_to_itself(value):
    question = form(Everything, value)
    answers = show(question).submitted()
    assert await question.parse(answers) == value
    assert await question.parse(show(form(Everything), question.remember(answers)).submitted()) == value


@settings(seeded, max_examples=60)
@given(st.text() | st.text("0123456789 ,.-+/:eTzap٣\u2212", max_size=20) | hostile)
async def test_any_text_in_any_field_is_read_or_refused(text):
    answers = dict.fromkeys(Everything.model_fields, text) | {"day": "never"}
    invalid = await refusal(form(Everything), **answers)
    assert show(form(Everything), posted(**answers), invalid).one(id="field-day-error")


def pages_showing(text):
    model = create_model(
        "Hostile",
        line=(str, Field(text, title=text, description=text, json_schema_extra={"autocomplete": text})),
        notes=(str, ...),
        pick=(Literal[text, "other"], ...),
        many=(list[Literal[text, "other"]], ...),
        file=(Upload, ...),
    )
    answers = posted(notes=text, pick=text, file=Upload(text, text, text, 1))
    question = form(model, title=text, text=text, submit=text)
    responses = [
        drawn(question, answers, Invalid(text, line=text, pick=text, unknown=text), url=text, back=True),
        drawn(_Choice((text, "other"), text, text), None, Invalid(text), url=text, back=True),
    ]
    context = dict.fromkeys(("title", "text", "link", "link_text", "action", "button"), text)
    return [*map(Page, responses), Page(Templates().render("message.html", **context))]


@settings(seeded, max_examples=40)
@given(hostile.filter(lambda text: is_clean(text) and "\r" not in text))
def test_hostile_text_stays_text(text):
    for page, harmless in zip(pages_showing(text), pages_showing("harmless"), strict=True):
        assert [(e.tag, e.attrs.keys()) for e in page.elements] == [(e.tag, e.attrs.keys()) for e in harmless.elements]
        assert page.one("h1").text == text


async def test_errors_stand_beside_their_fields_and_typed_values_stay():
    typed = {
        "name": "",
        "count": " 1,234",
        "born": "03/04/2027",
        "alarm": "25:00",
        "day": "3",
        "photo": PHOTO,
    }
    invalid = await refusal(form(Everything), **typed)
    page = show(form(Everything), posted(**typed), invalid)
    assert page.submitted().items() >= posted(**typed).items()
    assert page.one(name="born").attrs["type"] == page.one(name="alarm").attrs["type"] == "text"
    assert "news" not in page.submitted()
    assert page.one("title").text == "Error: Everything"
    assert len(page.all("a")) == len(page.all(**{"aria-invalid": "true"})) == len(invalid.fields)
    specific = {"This field is required.": "Enter {}.", "Choose an option.": "Choose {}."}
    for name, message in invalid.fields.items():
        message = specific.get(message, message).format(name)
        assert message in page.one("a", href=f"#field-{name}").text
        described = page.one(id=f"field-{name}").attrs["aria-describedby"].split()
        assert message in [page.one(id=id_).text for id_ in described]


def test_every_control_has_a_label():
    page = show(form(Everything))
    for control in page.all("input") + page.all("select") + page.all("textarea"):
        label = control.parent if control.parent.tag == "label" else page.one(**{"for": control.attrs["id"]})
        assert label.text.strip()
    assert [legend.parent for legend in page.all("legend")] == page.all("fieldset")


@pytest.mark.parametrize(
    ("name", "hint", "tag", "attrs"),
    [
        ("firstName", str, "input", {"type": "text", "autocomplete": "given-name", "aria-required": "true"}),
        ("email", str, "input", {"inputmode": "email", "autocomplete": "email"}),
        ("phone", str, "input", {"type": "tel"}),
        ("password", str, "input", {"type": "password", "autocomplete": "current-password"}),
        ("new_password", SecretStr, "input", {"type": "password", "autocomplete": "new-password"}),
        ("passport", str, "input", {"type": "text"}),
        (
            "password_hint",
            Annotated[str, Field(json_schema_extra={"widget": "text"})],
            "input",
            {"type": "text"},
        ),
        ("gift_message", str, "textarea", {}),
        ("x", Annotated[str, Field(max_length=500)], "textarea", {}),
        ("x", Annotated[str, Field(json_schema_extra={"widget": "textarea"})], "textarea", {}),
        ("x", Annotated[int, Field(ge=0)], "input", {"type": "text", "inputmode": "numeric"}),
        ("x", date, "input", {"type": "date"}),
        ("x", Day, "select", {}),
        ("x", Literal["only"], "input", {"type": "radio"}),
        ("x", list[Upload], "input", {"type": "file", "multiple": "multiple"}),
    ],
)
def test_controls(name, hint, tag, attrs):
    assert show(single(hint, name=name)).one(tag, name=name, **attrs)


def test_only_a_form_with_a_file_is_multipart():
    assert show(single(Upload)).one("form").attrs["enctype"] == "multipart/form-data"
    assert "enctype" not in show(single(str)).one("form").attrs


@pytest.mark.parametrize("question", [single(str), _Choice(("Pay",))])
def test_back_comes_first_and_sends_what_is_typed(question):
    assert not show(question).all(name=BACK)
    page = show(question, back=True)
    back = page.one("button", name=BACK, formnovalidate=None)
    assert back.attrs["form"] == page.one("form", method="post", action="/flow/page").attrs["id"]
    assert page.elements.index(back) < page.elements.index(page.one("h1"))


def test_no_message_is_lost():
    assert "Sold out." in show(single(str), {}, Invalid(stock="Sold out.")).one(role="alert").text
    assert "try again" in show(single(str), {}, Invalid()).one(role="alert").text


def test_half_of_a_surrogate_pair_can_be_shown_again():
    view = html_view(drawn(single(str), posted(x="a\ud800"), Invalid(x="No.")))
    assert (view.status, view.headers) == (200, [(b"content-type", b"text/html; charset=utf-8")])
    assert b'value="a?"' in view.body


def test_pages_are_small_and_need_nothing_else():
    page = drawn(form(Everything), back=True, _stylesheet="/pages.css")
    assert Page(page).one("link").attrs == {"rel": "stylesheet", "href": "/pages.css"}
    assert not re.search(r"<script|<style| style=|data:|https?:|url\(|@import", page + STYLESHEET.decode())
    assert len(gzip.compress(STYLESHEET)) < 2200


def test_an_input_is_as_wide_as_its_answer():
    widths = {e.attrs["name"]: e.attrs.get("data-width") for e in show(form(Everything)).all("input")}
    assert (widths["name"], widths["count"], widths["born"], widths["meeting"]) == (None, "10", "10", "20")
