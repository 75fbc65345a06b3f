"""Kinds of model, their validators, the app's checks, and what is stored."""

import dataclasses
import pickle
from datetime import date
from enum import Enum
from typing import Annotated, ClassVar, NewType

import pydantic
import pytest
from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator
from typing_extensions import TypeAliasType

from effectful.web._forms._asked import _Choice, _Form
from effectful.web._runs.questions import Invalid

from .pages import PHOTO, Upload, form, posted, refusal, show, single


class Size(Enum):
    SMALL = "s"
    LARGE = "l"


class Aliased(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", alias_generator=str.upper)
    name: str = Field(alias="fullName")
    age: int = Field(30, ge=18)


class OwnInit(Aliased):
    def __init__(self, **data):
        super().__init__(**data)


@dataclasses.dataclass(frozen=True, slots=True)
class Plain:
    name: "str"
    age: Annotated[int, Field(ge=18, alias="years")] = 30
    derived: int = dataclasses.field(default=0, init=False)
    constant: ClassVar[dict] = {}


@pydantic.dataclasses.dataclass(kw_only=True)
class Checked:
    name: str = Field(alias="fullName")
    age: int = Field(default_factory=lambda: 30, ge=18)


class SignUp(BaseModel):
    name: str
    age: int = Field(18, ge=18)
    password: str
    again: SecretStr
    photo: Upload | None = None

    @field_validator("name")
    @classmethod
    def not_reserved(cls, name):
        if name == "root":
            raise ValueError("That name is reserved.")
        return name

    @model_validator(mode="after")
    def same(self):
        if self.password != self.again.get_secret_value():
            raise ValueError("The passwords differ.")
        return self


@pytest.mark.parametrize("model", [Aliased, OwnInit, Plain, Checked])
async def test_inputs_are_named_after_the_fields(model):
    question = form(model)
    assert show(question).submitted() == posted(name="", age="30")
    value = await question.parse(posted(name="Ada", age="36", other="ignored"))
    assert (type(value), value.name, value.age) == (model, "Ada", 36)
    assert show(form(model, value)).submitted() == posted(name="Ada", age="36")
    invalid = await refusal(question, age="3")
    assert invalid.fields == {"name": "This field is required.", "age": "Enter 18 or more."}


async def test_a_dataclass_with_metadata_an_init_variable_and_a_check():
    @dataclasses.dataclass
    class Stay:
        nights: dataclasses.InitVar[int]
        guest: str = dataclasses.field(default="", metadata={"title": "Who?"})

        def __post_init__(self, nights):
            if nights > 14:
                raise ValueError("Two weeks at most.")

    assert show(form(Stay)).one("label", **{"for": "field-guest"}).text == "Who? (optional)"
    assert (await refusal(form(Stay), nights="15")).message == "Two weeks at most."


async def test_aliases_of_types_are_seen_through():
    hint = TypeAliasType("Count", NewType("Number", int) | None)
    assert (await single(hint).parse(posted(x="1 000"))).x == 1000


async def test_all_errors_come_at_once():
    invalid = await refusal(form(SignUp), name="root", age="old", password="x")
    assert invalid.fields.keys() == {"name", "age", "again"}
    assert invalid.fields["name"] == "That name is reserved."


async def test_the_whole_is_judged_only_once_every_field_is_read():
    answers = {"name": "Ada", "password": "a", "again": "b"}
    assert (await refusal(form(SignUp), **answers)).message == "The passwords differ."
    assert (await refusal(form(SignUp), **answers, age="old")).message is None


async def test_a_validator_may_raise_invalid_or_look_for_an_unread_field():
    class Range(BaseModel):
        start: date
        end: date

        @field_validator("end")
        @classmethod
        def ordered(cls, end, info):
            if end < info.data["start"]:
                raise Invalid(start="Start before the end.")
            return end

    assert (await refusal(form(Range), start="soon", end="2027-01-01")).fields.keys() == {"start"}
    assert "before" in (await refusal(form(Range), start="2028-01-01", end="2027-01-01")).fields["start"]


def taken(value):
    if value.name == "Ada":
        raise Invalid(name="Taken.")


async def taken_later(value):
    taken(value)


@pytest.mark.parametrize("check", [taken, taken_later, lambda value: taken_later(value)])
async def test_checks(check):
    question = form(Plain, check=check)
    assert await question.parse(posted(name="Bo")) == Plain("Bo")
    assert (await refusal(question, name=" Ada ")).fields == {"name": "Taken."}


@pytest.mark.parametrize("result", [True, False, "Taken.", Invalid("Taken.")])
async def test_a_check_that_returns_something_is_a_mistake(result):
    with pytest.raises(TypeError, match="raise Invalid"):
        await form(Plain, check=lambda value: result).parse(posted(name="Bo"))


async def test_a_bug_in_a_check_is_not_shown_as_a_message():
    with pytest.raises(ValueError, match="invalid literal"):
        await form(Plain, check=lambda value: int(value.name)).parse(posted(name="Bo"))


async def test_passwords_are_never_trimmed_shown_or_stored():
    answers = posted(name="Ada", password=" hunter2 ", again=" hunter2 ", photo=PHOTO, other="x")
    value = await form(SignUp).parse(answers)
    assert value.password == " hunter2 "
    assert form(SignUp).remember(answers) == posted(name="Ada", photo=PHOTO)
    assert "hunter2" not in show(form(SignUp), answers, Invalid("No.")).html
    assert "hunter2" not in show(single(str, "hunter2", name="newPassword2")).html
    assert b"hunter2" not in pickle.dumps(form(SignUp, value))


async def test_initial_mapping_fills_some_fields_and_defaults_the_rest():
    assert show(form(Plain, {"name": "Ada"})).submitted() == posted(name="Ada", age="30")


async def test_initial_from_a_model_that_holds_enum_values():
    class Order(BaseModel, use_enum_values=True):
        size: Size

    assert show(form(Order, Order(size=Size.LARGE))).submitted() == posted(size="l")


def test_a_default_factory_runs_for_each_page():
    numbers = iter(range(1, 100))
    question = single(int, Field(default_factory=lambda: next(numbers)))
    assert show(question).submitted() != show(question).submitted()


def test_questions_are_small_and_come_back():
    for question in (form(Plain, {"name": "Ada"}, title="You", check=taken), _Choice((Size.SMALL, "No"))):
        stored = pickle.dumps(question)
        assert pickle.loads(stored) == question
        assert len(stored) < 220


def test_questions_stored_by_the_first_release_still_load():
    module = b"ceffectful.web._forms._asked\n"
    stored = module + b"_Form\n(c" + __name__.encode() + b"\nPlain\nNVTitle\nVText\nVGo\nNVf.html\n(dtR."
    assert pickle.loads(stored) == _Form(Plain, title="Title", text="Text", submit="Go", template="f.html", context={})
    stored = module + b"_Choice\n((VA\nVB\ntVTitle\nVText\nVc.html\n(dtR."
    assert pickle.loads(stored) == _Choice(("A", "B"), title="Title", text="Text", template="c.html", context={})
