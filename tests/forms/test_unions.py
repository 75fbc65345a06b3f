"""A discriminated union as a field: a radio button for each kind, with its own fields."""

from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Literal

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Discriminator, Field, model_validator
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.testing import Driver
from effectful.web import Invalid, ask, review
from effectful.web._forms._asked import _Form

from .pages import Templates, form, posted, refusal, show, single
from .test_json import posted_back, problems


class Email(BaseModel):
    model_config = ConfigDict(title="By e-mail")
    by: Literal["email"] = "email"
    address: str = Field(min_length=3)
    news: bool = True


@dataclass
class Line:
    text: str


class Post(BaseModel):
    by: Literal["post", "courier"]
    address: list[Line] = Field(min_length=1)

    @model_validator(mode="after")
    def reachable(self):
        if self.address[0].text == "Moon":
            raise ValueError("We do not deliver there.")
        return self


class Never(BaseModel):
    by: Literal["never"] = "never"


Way = Annotated[Email | Post | Never, Field(discriminator="by")]


class Person(BaseModel):
    contact: Email | Post | Never = Field(discriminator="by", title="How to reach you", description="Pick one")


class Team(BaseModel):
    lead: Way = Email(address="a@b", news=False)
    deputy: Way | None = None
    others: list[Way] = []


def typed(**values):
    return {name.replace("__", "."): each for name, each in posted(**values).items()}


def test_each_kind_has_its_fields_under_its_radio_button():
    page = show(form(Person))
    group = page.one("fieldset", role="radiogroup")
    assert (page.all("legend")[0].text, page.one(id=group.attrs["aria-describedby"]).text) == (
        "How to reach you",
        "Pick one",
    )
    inside = [each.attrs.get("aria-label") or each.text for each in page.elements if each.parent is group][2:]
    assert inside == ["By e-mail", "By e-mail", "Post", "Post", "Courier", "Courier", "Never"]
    assert page.one(name="contact.email.address").parent.parent.attrs["aria-label"] == "By e-mail"
    assert "contact.by" not in page.submitted()
    ids = [each.attrs["id"] for each in page.elements if "id" in each.attrs]
    assert len(ids) == len(set(ids))


async def test_only_the_chosen_kind_is_read_and_what_was_typed_for_another_stays():
    question = form(Person)
    sent = show(question).submitted() | typed(contact__email__address="x", contact__post__address__0__text="Elm St")
    assert (await question.parse(sent | typed(contact__by="never"))).contact == Never()
    assert (await question.parse(sent | typed(contact__by="post"))).contact == Post(by="post", address=[Line("Elm St")])
    sent |= typed(contact__by="email")
    invalid = await refusal(question, **sent)
    assert invalid.fields == {"contact.email.address": "Use at least 3 characters."}
    page = show(question, question.remember(sent), invalid)
    assert page.submitted() == sent
    assert page.one("a").attrs["href"] == "#field-contact.email.address"


async def test_an_error_of_the_whole_stands_at_the_radio_buttons():
    question = form(Person)
    for sent, message in [
        ({}, "Choose how to reach you."),
        (typed(contact__by="pigeon"), "Choose one of the options shown."),
        (typed(contact__by="post", contact__post__address__0__text="Moon"), "We do not deliver there."),
    ]:
        page = show(question, sent, await refusal(question, **sent))
        assert page.one(id="field-contact.by-error").text == message
        assert [each.text.endswith(message) for each in page.all("li")] == [True]


async def test_rows_inside_a_kind_and_rows_of_kinds():
    question = form(Team)
    sent = question.edit(show(question).submitted() | posted(_add="others")) | typed(others__0__by="post")
    sent = question.edit(sent | posted(_add="others.0.post.address"))
    sent = show(question, sent).submitted()
    sent |= typed(others__0__post__address__0__text="A", others__0__post__address__1__text="B")
    assert await question.parse(sent) == Team(others=[Post(by="post", address=[Line("A"), Line("B")])])
    assert list((await refusal(question, **sent | posted(others="2"))).fields) == ["others.1.by"]


words = st.text("abc", min_size=3, max_size=4)
ways = st.one_of(
    st.builds(Email, address=words, news=st.booleans()),
    st.builds(Post, address=st.lists(st.builds(Line, words), min_size=1, max_size=2)),
    st.builds(Never),
)


@pytest.mark.long
@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.builds(Team, lead=ways, deputy=st.none() | ways, others=st.lists(ways, max_size=2)))
async def test_any_value_comes_back_as_html_as_json_and_from_a_test(team):
    question = form(Team, team)
    kept = question.remember(show(question).submitted())
    assert await question.parse(kept) == await posted_back(question) == await posted_back(question, kept) == team
    assert await question.parse(form(Team).from_value(team)) == team
    assert await question.parse(form(Team).from_json(team.model_dump())) == team


@pytest.mark.parametrize(
    ("contact", "pointer"),
    [
        *[(wrong, "/contact/by") for wrong in ({}, {"by": "pigeon", "address": "abc"}, {"by": ["email"]})],
        *[({"by": "email", **wrong}, "/contact/address") for wrong in ({}, {"address": 3}, {"address": "a"})],
        ({"by": "never", "address": "abc"}, "/contact/address"),
        ({"by": "post", "address": [{}]}, "/contact/address/0/text"),
        ({"by": "post", "address": [{"text": "a", "x": 1}]}, "/contact/address/0/x"),
        *[(wrong, "/contact") for wrong in ("email", None)],
    ],
)
async def test_a_pointer_is_that_of_the_value(contact, pointer):
    question = form(Person)
    assert list(await problems(question, {"contact": contact})) == [pointer]
    assert not jsonschema.Draft202012Validator(question.as_json(None)["schema"]).is_valid({"contact": contact})


class Yes(BaseModel):
    has: Literal[True]
    details: str


class No(BaseModel):
    has: Literal[False]


Animal = Enum("Animal", {"CAT": 1, "DOG": 2})


@dataclass
class Cat:
    kind: Literal[Animal.CAT]
    lives: int


@dataclass
class Dog:
    kind: Literal[Animal.DOG]


async def test_if_yes_give_details_and_other_tags():
    question = single(Annotated[Yes | No, Discriminator("has")])
    labels = show(question, templates=Templates(language="de")).all("label")
    assert [each.text for each in labels] == ["Ja", "Details", "Nein"]
    assert (await question.parse(typed(x__has="yes", x__true__details="Nuts"))).x == Yes(has=True, details="Nuts")
    assert (await question.parse(question.from_json({"x": {"has": False}}))).x == No(has=False)
    question = single(Annotated[Cat | Dog, Field(discriminator="kind")], Cat(Animal.CAT, 9))
    assert (await question.parse(show(question).submitted())).x == (await posted_back(question)).x == Cat(Animal.CAT, 9)


async def test_choices_narrow_the_kinds_and_reach_their_fields():
    question = _Form(Person, choices={"contact.by": {"email": "Write"}, "contact.address": {"a@b": "Work"}})
    assert [each.text for each in show(question).all("label")] == ["Write", "Work", "News"]
    assert list((await refusal(question, **typed(contact__by="never"))).fields) == ["contact.by"]
    for choices in ({"contact.by": {"fax": "Fax"}}, {"contact.number": {1: "One"}}):
        with pytest.raises(TypeError, match="none of its kinds"):
            _Form(Person, choices=choices).look()


def test_a_union_without_a_discriminator_is_named():
    with pytest.raises(TypeError, match=r"Single\.x: .*Field\(discriminator="):
        single(Email | Never)


def is_known(person):
    if getattr(person.contact, "address", "") == "who@b":
        raise Invalid(**{"contact.address": "Unknown."})


@resumable
async def enrol():
    person = await ask(Person, check=is_known)
    await review()
    return PlainTextResponse(person.contact.model_dump_json())


async def test_under_the_driver_and_on_a_review():
    async with Driver() as driver:
        tab = await driver.open(enrol)
        page = await tab.answer({"contact": {"by": "email", "address": "who@b"}})
        assert page.errors == {"contact.address": "Unknown."}
        assert page.values == {"contact": {"by": "email", "address": "who@b", "news": True}}
        page = await tab.answer(Person(contact=Email(address="ann@b")))
        assert list(page.answers[0][1].items()) == [
            ("How to reach you", "By e-mail"),
            ("How to reach you \u2013 Address", "ann@b"),
            ("How to reach you \u2013 News", "Yes"),
        ]
        await tab.change(0)
        assert (await tab.answer(Person(contact=Never()))).answers[0][1] == {"How to reach you": "Never"}
        assert (await tab.answer()).response.body == b'{"by":"never"}'
