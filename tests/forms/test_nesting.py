"""Models inside models, lists of them, and options that are known only at run time."""

from dataclasses import dataclass, make_dataclass
from uuid import UUID

import pytest
from pydantic import BaseModel, Field, SecretStr, model_validator

from effectful.web import _forms, ask, choose

from .pages import PHOTO, SCAN, Upload, form, posted, refusal, show


@dataclass
class Address:
    city: str
    country: str = "France"


class Guest(BaseModel):
    name: str
    age: int = Field(30, ge=0)
    vegan: bool = True
    photo: Upload | None = None

    @model_validator(mode="after")
    def plausible(self):
        if self.name == "Baby" and self.age > 2:
            raise ValueError("Too old for a baby.")
        return self


class Party(BaseModel):
    home: Address
    guests: list[Guest] = Field(min_length=1, max_length=3)
    billing: Address | None = None


@dataclass
class Many:
    rows: list[Address]


class Tree(BaseModel):
    branches: "list[Tree]"


PARTY = Party(
    home=Address("Lyon"),
    guests=[Guest(name="Ann", photo=PHOTO), Guest(name="Bo", age=7, vegan=False), Guest(name="Cy", photo=SCAN)],
)


@pytest.fixture(autouse=True)
def questions_instead_of_pages(monkeypatch):
    monkeypatch.setattr(_forms, "_pose", lambda question: question)


def press(question, page, label):
    button = page.one("button", **{"aria-label": label}).attrs
    edited = question.edit(page.submitted() | {button["name"]: [button["value"]]})
    after = show(question, question.remember(edited))
    assert after.one(id=button["formaction"].partition("#")[2]).tag == "fieldset"
    return after


def buttons(page):
    return [button.attrs["aria-label"] for button in page.all("button") if "aria-label" in button.attrs]


def test_a_blank_form_has_the_rows_that_it_needs():
    page = show(form(Party))
    assert [legend.text for legend in page.all("legend")] == ["Home", "Guests", "Guest 1", "Billing (optional)"]
    assert buttons(page) == ["Add another: Guests", "Add: Billing"]
    assert page.submitted().items() >= posted(**{"home.country": "France", "guests.0.vegan": "yes"}).items()
    assert form(Party).edit(page.submitted()) is None


async def test_rows_are_added_and_removed_and_keep_what_they_hold():
    question = form(Party, PARTY)
    page = show(question)
    assert await question.parse(page.submitted()) == PARTY
    assert "Add another: Guests" not in buttons(page)

    page = press(question, page, "Remove: Guest 1")
    assert (await question.parse(page.submitted())).guests == PARTY.guests[1:]
    page = press(question, press(question, page, "Add another: Guests"), "Add: Billing")
    value = await question.parse(page.submitted() | posted(**{"guests.2.name": "Di", "billing.city": "Nice"}))
    assert (value.guests, value.billing) == ([*PARTY.guests[1:], Guest(name="Di")], Address("Nice"))
    page = press(question, press(question, page, "Remove: Billing"), "Remove: Guest 3")
    assert await question.parse(page.submitted()) == PARTY.model_copy(update={"guests": PARTY.guests[1:]})


async def test_lists_inside_lists():
    question = form(make_dataclass("Season", [("parties", list[Party])]), {"parties": [PARTY, PARTY]})
    sent = show(question).submitted()
    edited = question.edit(question.edit(sent | posted(_remove="parties.1.guests.0")) | posted(_remove="parties.0"))
    assert [party.guests for party in (await question.parse(edited)).parties] == [PARTY.guests[1:]]


async def test_an_error_stands_at_its_field_row_or_list():
    typed = {"guests.0.name": "Baby", "guests.1.name": "Baby", "guests.1.age": "x", "guests.2.age": "-1"}
    invalid = await refusal(form(Party), **typed)
    assert invalid.fields.keys() == {"home.city", "guests.0", "guests.1.age", "guests.2.name", "guests.2.age"}
    page = show(form(Party), posted(**typed), invalid)
    assert [(link.attrs["href"], link.text) for link in page.all("a")][:2] == [
        ("#field-home.city", "Home \u2013 Enter city."),
        ("#field-guests.0", "Guest 1: Too old for a baby."),
    ]
    assert page.one(id="field-guests.0-error").text == "Too old for a baby."
    assert (await refusal(form(Party), **{"home.city": "Lyon"})).fields == {"guests": "Give at least 1 item."}


@pytest.mark.parametrize("claim", [{"rows": "999999999"}, {"rows.999999999.city": "x"}])
async def test_a_claim_of_endless_rows_is_cut_short(claim):
    question = form(Many)
    assert (await refusal(question, **claim)).fields["rows"] == "Give at most 100 items."
    page = show(question, question.edit(posted(**claim, _add="rows")))
    assert (len(page.all(type="text")), buttons(page)[-1]) == (200, "Remove: Address 100")


def test_no_password_or_unknown_name_is_kept_at_any_depth():
    login = make_dataclass("Login", [("user", str), ("pin", SecretStr)])
    question = form(make_dataclass("Team", [("logins", list[login])]))
    sent = posted(
        **{"logins.0.user": "ann", "logins.0.pin": "1", "logins.0.old": "2", "logins.x.user": "3", "pin": "4"}
    )
    assert question.remember(sent) == posted(**{"logins": "1", "logins.0.user": "ann"})
    assert question.secrets() and not form(Party).secrets()


def test_a_form_cannot_contain_itself():
    with pytest.raises(TypeError, match=r"Tree\.branches: a form cannot contain itself"):
        ask(Tree)


SEATS = {7: "Aisle", UUID(int=1): "Aisle", ("B", 2): "7", None: "Any"}


async def test_a_mapping_gives_the_value_though_labels_repeat():
    question = choose(SEATS)
    shown = show(question).all("button")
    assert [button.text for button in shown] == list(SEATS.values())
    assert [await question.parse(posted(choice=button.attrs["value"])) for button in shown] == list(SEATS)
    for typed in ("Aisle", "Any", "8", "07", ""):
        assert "one of the options" in (await refusal(question, choice=typed)).message


def test_a_remembered_choice_follows_its_value_and_is_marked():
    kept = choose(SEATS).remember(posted(choice="7"))
    page = show(choose({1: "Window", 7: "Gangway"}), kept)
    marked = page.one("button", **{"aria-current": "true"})
    assert (marked.text, page.one(id=marked.attrs["aria-describedby"]).text) == (
        "Gangway",
        "Your earlier answer: Gangway",
    )
    assert not show(choose({1: "Window"}), kept).all(**{"aria-current": "true"})


async def test_choices_for_fields_at_any_depth():
    trip = make_dataclass("Trip", [("seat", int), ("extras", list[str]), ("stops", list[Address])])
    cities = {f"c{number}": "Springfield" for number in range(9)}
    offers = {"seat": {4: "A1", 9: "A1"}, "extras": {"wifi": "Wi-Fi"}, "stops.city": cities}
    question = ask(trip, choices=offers, initial=trip(9, ["wifi"], [Address("c3")]))
    page = show(question)
    assert (len(page.all(type="radio")), len(page.all(type="checkbox")), len(page.all("select"))) == (2, 1, 1)
    assert await question.parse(page.submitted()) == trip(9, ["wifi"], [Address("c3")])
    invalid = await refusal(question, seat="5", extras=["wifi", "Wi-Fi"], **{"stops.0.city": "Springfield"})
    assert invalid.fields == dict.fromkeys(("seat", "extras", "stops.0.city"), "Choose one of the options shown.")
    assert show(ask(trip)).one(name="seat").attrs["type"] == "text"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: choose({}), "empty mapping"),
        (lambda: choose({1: "One", "1": "Uno"}), "written alike"),
        (lambda: choose({1: None}), "no label for 1"),
        (lambda: choose({object(): "It"}), "Offer its id"),
        (lambda: choose("A", progress=(3, 2)), r"as in \(2, 5\)"),
        (lambda: ask(Address, choices={"town": {1: "x"}}), "'town'.* are city, country"),
        (lambda: ask(Address, choices={"city": ["Lyon"]}), "mapping from each value to its label"),
        (lambda: ask(Address, choices={"city": {}}), "offers nothing"),
        (lambda: ask(Many, initial=Many([Address("Lyon")] * 101)), r"100 rows of Many\.rows.*max_length"),
        (lambda: ask(Address, buttons="Cancel"), "list of labels"),
        (lambda: ask(Address, buttons=["A", "A"]), "twice"),
        (lambda: ask(Address, buttons=[" "]), "label of one line"),
    ],
)
def test_misuse(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_buttons_and_progress():
    page = show(ask(Address, buttons=["Cancel"], progress=(2, 5)))
    assert page.one("button", name="_button", value="Cancel", formnovalidate=None) is page.all("button")[1]
    assert page.one(**{"class": "caption"}).text == "Step 2 of 5"


async def test_a_stated_limit_is_the_limit():
    class Tour(BaseModel):
        stops: list[Address] = Field(max_length=400)

    tour = Tour(stops=[Address("Lyon")] * 400)
    assert await form(Tour).parse(form(Tour).from_value(tour)) == tour
    assert (await refusal(form(Tour), stops="401")).fields == {"stops": "Give at most 400 items."}
