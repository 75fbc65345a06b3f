"""`section`, `review=False`, and a review that says what will be submitted."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

import pytest
from pydantic import BaseModel, Field, field_validator

from effectful import resumable
from effectful.testing import Driver
from effectful.web import ask, choose, render, review, section
from tests.support.web import visit

from .looping import Allergy


@dataclass
class Name:
    name: str


@resumable
async def details():
    return (await ask(Name)).name, (await ask(Allergy)).allergy


@resumable
async def by_menu():
    people = {}
    while (action := await choose("Add", "Edit", "Remove", "Done", review=False)) != "Done":
        if action == "Add":
            number = max(people, default=0) + 1
            with section(f"Person {number}", key=number):
                people[number] = await details()
            continue
        number = await choose(*people, review=False)
        with section(f"Person no. {number}", key=number):
            if await choose("Yes", title="Sure?", review=False) and action == "Edit":
                people[number] = await details()
            else:
                del people[number]
    await review()
    return render("message.html", title="Done", people=people)


async def answered(tab, *answers):
    for answer in answers:
        await tab.answer(answer)
    return tab.page


def texts(page):
    return [text for _, rows in page.answers for text in rows.values()]


TWO = ("Add", Name("Ann"), Allergy("nuts"), "Add", Name("Bob"), Allergy("none"))


async def test_entering_a_section_again_fills_it_in_and_replaces_its_rows_in_place():
    async with Driver() as driver:
        tab = await driver.open(by_menu)
        assert (await answered(tab, *TWO, "Edit", 1, "Yes")).values == {"name": "Ann"}
        assert (await tab.answer(Name("Anne"))).values == {"allergy": "nuts"}
        page = await answered(tab, Allergy("fish"), "Done")
        assert texts(page) == ["Anne", "fish", "Bob", "none"]
        assert [title for title, _ in page.answers][1:3] == ["Person no. 1: Allergy", "Person 2: Name"]
        await tab.change("Person 2: Name")
        assert texts(await tab.answer(Name("Rob"))) == ["Anne", "fish", "Rob", "none"]
        assert (await tab.answer()).context["people"] == {1: ("Anne", "fish"), 2: ("Rob", "none")}


async def test_a_section_that_is_entered_again_and_asks_nothing_for_the_review_has_no_rows():
    async with Driver() as driver:
        tab = await driver.open(by_menu)
        assert texts(await answered(tab, *TWO, "Remove", 1, "Yes", "Done")) == ["Bob", "none"]
        await tab.change(0)
        assert texts(await tab.answer(Name("Rob"))) == ["Rob", "none"]


@resumable
async def voucher():
    code = None
    while code != "GOOD":
        with section("Voucher"):
            code = (await ask(Name)).name
    with section("Party"):
        await ask(Name, title="Host")
        with section("<Ann>"):
            await details()
    await review()


async def test_a_rejected_voucher_is_not_listed():
    async with Driver() as driver:
        tab = await driver.open(voucher)
        page = await answered(tab, *map(Name, ["BAD", "WORSE", "GOOD", "Cy", "Ann"]), Allergy("nuts"))
        assert (page.answers[0], len(page.answers)) == (("Voucher", {"Name": "GOOD"}), 4)


def test_sections_are_headings(serve):
    page = visit(serve(voucher), "/voucher")
    for name in ("GOOD", "Cy", "Ann"):
        page = page.submit(name=name)
    page = page.submit(allergy="nuts")
    assert re.findall(r"<h([2-6])[^>]*>(.*?)</h", page.html) == [
        *(("2", "Voucher"), ("2", "Party"), ("3", "Host")),
        *(("3", "&lt;Ann&gt;"), ("4", "Name"), ("4", "Allergy")),
    ]
    last = page.client.get(page.url, headers={"accept": "application/json"}).json()["answers"][-1]
    assert (last["sections"], last["title"]) == (["Party", "<Ann>"], "<Ann>: Allergy")


def test_a_section_says_what_is_wrong_with_its_arguments():
    with pytest.raises(TypeError, match="takes a title"):
        section(Name("Ann"))
    with pytest.raises(TypeError, match="give an id or a name"):
        section("Ann", key=(each for each in ()))


class Crate(BaseModel):
    bottles: int
    code: str
    tags: list[str]
    price: Decimal = Field(Decimal(5), json_schema_extra={"currency": "EUR"})
    cvc: str = "123"

    @field_validator("bottles")
    @classmethod
    def whole_crates(cls, bottles):
        return -(-bottles // 12) * 12

    @field_validator("tags")
    @classmethod
    def in_order(cls, tags):
        return sorted(set(tags))


def shout(crate):
    crate.code = crate.code.upper()


@resumable
async def crates():
    await ask(Crate, check=shout)
    await review()


async def test_the_review_shows_what_the_flow_got_and_the_form_what_was_typed():
    async with Driver() as driver:
        tab = await driver.open(crates)
        page = await tab.answer({"bottles": 7, "code": "ab", "tags": ["y", "x", "y"], "cvc": "987"})
        assert texts(page) == ["12", "AB", "x\ny", "€5.00", "Not shown"]
        assert (await tab.change(0)).values["bottles"] == 7


class Terms(BaseModel):
    name: str
    agreed: Literal[True]


@resumable
async def signing():
    plan = await choose("Monthly", "Yearly", "Yearly, on paper")
    await ask(Terms, text=f"You pay {plan.partition(',')[0]}.")
    await review()


@pytest.mark.parametrize("by", ["Change", "Back"])
async def test_consent_is_kept_only_for_the_same_terms(by):
    async with Driver() as driver:
        tab = await driver.open(signing)
        first = tab.fork()
        await answered(tab, "Yearly", Terms(name="Ann", agreed=True))
        if by == "Change":
            await (first := tab).change(0)
        same = await first.fork().answer("Yearly, on paper")
        assert same.type == "review" if by == "Change" else same.values["agreed"]
        other = await first.answer("Monthly")
        assert (other.values["name"], bool(other.values.get("agreed"))) == ("Ann", False)
