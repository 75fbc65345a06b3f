"""What `ask` and `choose` hand to the flow machinery, and how they answer misuse."""

import inspect
from dataclasses import dataclass, make_dataclass
from datetime import timedelta
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, Literal

import pytest
from pydantic import Field, RootModel, SecretStr

from effectful.web import _forms
from effectful.web._forms import ask, choose

from .pages import PHOTO, posted, refusal, show


@dataclass
class HomeAddress:
    city: str


class Shipping(Enum):
    NEXT_DAY = "fast"
    COLLECT = "Click & collect"


@pytest.fixture(autouse=True)
def questions_instead_of_pages(monkeypatch):
    monkeypatch.setattr(_forms, "_pose", lambda question: question)


def test_they_leave_no_frame():
    assert not inspect.iscoroutinefunction(ask)
    assert not inspect.iscoroutinefunction(choose)


def test_ask_passes_its_options_on():
    assert show(ask(HomeAddress)).one("h1").text == "Home address"
    page = show(ask(HomeAddress, initial=HomeAddress("Oslo"), title="Where?", text="Tell us.", submit="Send"))
    assert [page.one(tag).text for tag in ("h1", "p", "button")] == ["Where?", "Tell us.", "Send"]
    assert page.submitted() == posted(city="Oslo")
    page = show(ask(HomeAddress, template="message.html", context={"link": "/help"}))
    assert page.one("a").attrs["href"] == "/help"


async def test_choose_has_a_button_for_each_option():
    options = ("Pay", "pay_later", " Two\nlines", *Shipping)
    question = choose(*options, title="Ready?")
    buttons = show(question).all("button", name="choice")
    assert [button.text for button in buttons] == [*options[:3], "Next day", "Click & collect"]
    for button, option in zip(buttons, options, strict=True):
        assert button.attrs["value"] == button.text
        assert await question.parse(posted(choice=button.text.replace("\n", "\r\n"))) is option


@pytest.mark.parametrize(
    ("typed", "expected"),
    [(" CAFE\u0301 ", "Café"), ("fast", Shipping.NEXT_DAY), ("collect", Shipping.COLLECT)],
)
async def test_choose_forgives_spelling(typed, expected):
    assert await choose("Café", *Shipping).parse(posted(choice=typed)) == expected


@pytest.mark.parametrize("typed", [[], "", "Steal", PHOTO, "x" * 1000], ids=range(5))
async def test_choose_refuses_anything_else(typed):
    question = choose("Pay", "Leave")
    invalid = await refusal(question, choice=typed)
    assert "Choose one of the options" in show(question, posted(choice=typed), invalid).one(role="alert").text
    assert question.remember(posted(choice=typed)) == {}


def test_choose_remembers_only_the_choice():
    assert choose("Pay").remember(posted(choice="PAY", other="x")) == posted(choice="Pay")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ask(dict), "a pydantic model or a dataclass"),
        (lambda: ask("Your name?"), "a pydantic model or a dataclass"),
        (lambda: ask(HomeAddress("Oslo")), r"ask\(HomeAddress, initial="),
        (lambda: ask(RootModel[int]), "named fields"),
        (lambda: ask(HomeAddress, initial="Oslo"), "instance of HomeAddress or a mapping"),
        (lambda: ask(HomeAddress, initial={"town": "Oslo"}), "'town'.* are city"),
        (lambda: ask(HomeAddress, check=True), "takes a function"),
        (lambda: ask(HomeAddress, context={"url": "/"}), "'url'.*Rename"),
        (lambda: ask(make_dataclass("Odd", [("_back", str)])), r"Odd\._back.*Rename"),
        (lambda: choose(), "at least one option"),
        (lambda: choose(["Yes", "No"]), r"choose\(\*options\)"),
        (lambda: choose(Shipping), r"choose\(\*options\)"),
        (lambda: choose("Yes", " "), "blank"),
        (lambda: choose("next day", Shipping.NEXT_DAY), "two options labelled 'Next day'"),
    ],
)
def test_misuse(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    ("hint", "message"),
    [
        *[(hint, "Use str, int") for hint in (dict[str, str], int | str, list, list[list[int]], tuple[int, str], Any)],
        *[(hint, "Use str, int") for hint in (bytes, Path, timedelta, list[SecretStr], type("Own", (), {}))],
        (Literal[1, "1"], "written alike"),
        (Enum("Empty", []), "no options"),
        (Annotated[int, Field(json_schema_extra={"widget": "radio"})], "cannot be 'radio'. Use 'text'"),
    ],
)
def test_a_field_that_cannot_be_shown_is_named(hint, message):
    with pytest.raises(TypeError, match=rf"Order\.extra: .*{message}"):
        ask(make_dataclass("Order", [("name", str), ("extra", hint)]))
