"""Questions for programs: the schema, the values, and answers that are JSON or objects."""

import json
from decimal import Decimal
from enum import Enum

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field, SecretStr

from effectful.web import Invalid
from effectful.web._forms._asked import _Choice

from .pages import KEPT, PHOTO, SCAN, Templates, Upload, form, posted, show
from .test_nesting import PARTY, Address, Party
from .test_rendering import Everything, everything

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
Size = Enum("Size", {"SMALL": "s", "LARGE": "l"})


class Order(BaseModel):
    qty: int = Field(1, ge=1, le=9, title="Quantity", description="Of boxes")
    weight: float = 0.5
    price: Decimal = Field(Decimal(1), decimal_places=2)
    gift: bool = True
    size: Size | None = Size.SMALL
    tags: list[str] = ["new"]
    note: str | None = "none"
    pin: SecretStr | None = None
    scans: list[Upload] = []
    to: Address = Address("Lyon", "Gaul")
    stops: list[Address] = [Address("Nice")]


def arrived(question, data):
    """As the web layer hands them on, with the files that are kept."""
    answers = dict(question.from_json(data))
    for name in [name for name in answers if name.endswith(KEPT)]:
        answers[name.removesuffix(KEPT)] = [{PHOTO.key: PHOTO, SCAN.key: SCAN}[key] for key in answers.pop(name)]
    return answers


async def posted_back(question, answers=None):
    page = json.loads(json.dumps(question.as_json(answers)))
    jsonschema.Draft202012Validator.check_schema(page["schema"])
    jsonschema.validate(page["values"], page["schema"])
    return await question.parse(arrived(question, page["values"]))


async def problems(question, data):
    with pytest.raises(Invalid) as caught:
        await question.parse(arrived(question, data))
    return {problem["pointer"]: problem["detail"] for problem in question.problems(caught.value)}


@pytest.mark.long
@seeded
@given(everything, st.sampled_from([None, "de"]))
async def test_values_posted_back_give_the_same_instance(value, tag):
    question, templates = form(Everything, value), Templates(language=tag)
    typed = show(question, templates=templates).submitted()
    with templates.speaking():
        assert await question.parse(question.remember(question.from_value(value))) == value
        assert await posted_back(question, question.remember(typed)) == value


async def test_nested_values_and_defaults_come_back():
    assert await posted_back(form(Party, PARTY)) == PARTY
    assert await posted_back(form(Order)) == Order()


async def test_what_is_absent_takes_its_default_even_when_shown_again():
    question = form(Order)
    answers = question.remember(question.from_json({"qty": 5}))
    assert await question.parse(answers) == await question.parse(show(question, answers).submitted()) == Order(qty=5)
    assert (await question.parse(answers)).model_fields_set == {"qty"}


@pytest.mark.parametrize(
    "data",
    [
        {"weight": 1.234, "price": 1.5, "qty": 2.0},
        {"weight": 1e-300, "price": "1.500"},
        {"gift": False, "size": None, "tags": [], "note": None, "stops": []},
        {"note": "", "tags": ["two\nlines"], "size": "l", "pin": " 12 "},
        {"to": {"city": "Oslo"}, "stops": [{"city": "A"}, {"city": "B", "country": "C"}], "scans": [PHOTO]},
    ],
)
async def test_json_means_what_it_says_on_a_german_page(data):
    question, expected = form(Order), Order(**data)
    with Templates(language="de").speaking():
        assert await question.parse(question.from_json(data)) == expected
        assert await question.parse(question.from_value(data)) == expected
        assert await question.parse(question.from_value(expected)) == expected


@pytest.mark.parametrize(
    ("data", "pointer", "detail"),
    [
        *[({"qty": wrong}, "/qty", "whole number") for wrong in ("5", 1.5, True, None, [1], {})],
        *[({"weight": wrong}, "/weight", "number") for wrong in ("1.5", float("nan"), float("inf"), 10**400)],
        *[({"price": wrong}, "/price", "Send a number") for wrong in ("1,5", "", "NaN", Decimal("NaN"))],
        ({"price": 1.125}, "/price", "at most 2 decimal places"),
        *[({"gift": wrong}, "/gift", "true or false") for wrong in (1, "yes", None)],
        ({"qty": 10}, "/qty", "9 or less"),
        ({"size": "Small"}, "/size", "one of the options"),
        ({"note": 5}, "/note", "string"),
        ({"tags": "a"}, "/tags", "array"),
        ({"tags": ["a"] * 5000}, "/tags", "at most"),
        ({"to": []}, "/to", "object"),
        ({"to": {}}, "/to/city", "required"),
        ({"stops": [{"city": "A"}, {"city": 1}]}, "/stops/1/city", "string"),
        ({"stops": [5]}, "/stops/0", "object"),
        ({"scans": ["a.png"]}, "/scans", "Send a file"),
        ({"scans": [{"key": SCAN.key}, PHOTO]}, "/scans", "not both"),
        ({"quantity": 5}, "/quantity", "no such field"),
        ({"to.city": "A"}, "/to.city", "no such field"),
        ({"_language": "de"}, "/_language", "no such field"),
        ({"to": {"city": "A", "a/b~": 1}}, "/to/a~1b~0", "no such field"),
    ],
    ids=lambda value: ascii(value)[:30],
)
async def test_a_wrong_value_is_refused_with_its_pointer(data, pointer, detail):
    found = await problems(form(Order), data)
    assert list(found) == [pointer] and detail in found[pointer]


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
keys = st.sampled_from([*Order.model_fields, "city", "key", ""])
anything = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=5)


@pytest.mark.long
@seeded
@given(st.dictionaries(keys, anything))
async def test_any_json_is_read_or_refused_and_can_be_shown(data):
    question = form(Order)
    answers = question.from_json(data | {"other": 1})
    with pytest.raises(Invalid) as caught:
        await question.parse(answers)
    kept = question.remember(answers)
    assert show(question, kept, caught.value).one(role="alert") and question.summary(kept)
    assert json.dumps(question.as_json(kept), allow_nan=False)


async def test_the_page_is_translated_and_has_no_password():
    question = form(Order, {"pin": "1234"}, text="Back")
    with Templates(translate=lambda text: text.replace("Quantity", "Menge"), language="de").speaking():
        page = question.as_json(posted(pin="1234"))
        assert await problems(question, {"qty": 0}) == {"/qty": "Geben Sie mindestens 1 ein."}
    assert (page["type"], page["title"], page["text"], "pin" in page["values"]) == ("form", "Order", "Zurück", False)
    assert page["schema"]["properties"]["qty"] == {
        "type": "integer",
        "minimum": 1,
        "maximum": 9,
        "title": "Menge",
        "description": "Of boxes",
    }
    assert question.problems(Invalid("Sold out.")) == [{"pointer": "", "detail": "Sold out."}]


@pytest.mark.parametrize(
    ("question", "values"),
    [
        (_Choice(("Pay", 2, Size.LARGE)), ["Pay", 2, "l"]),
        (_Choice((True, 1, "l", Size.LARGE)), ["Yes", "1", "l", "Large"]),
        (_Choice((1, "a", Decimal("1.5")), labels=("Same",) * 3), [1, "a", "1.5"]),
    ],
)
async def test_a_choice(question, values):
    assert [option["value"] for option in question.as_json(None)["options"]] == values
    for value, option in zip(values, question.options, strict=True):
        answers = question.from_json({"choice": value})
        assert answers == question.from_value(option)
        assert await question.parse(answers) is option
        assert question.as_json(answers)["values"] == {"choice": value}
    for wrong in ({}, {"choice": True}, {"choice": "Same"}, {"choice": [values[0]]}):
        assert list(await problems(question, wrong)) == ["/choice"]
    assert list(await problems(question, {"choice": values[0], "more": 1})) == ["/more"]
