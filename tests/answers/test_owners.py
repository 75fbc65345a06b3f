"""An answer never changes owner, however the loop is written, and the review says what the flow commits."""

import collections
import itertools
import random
from dataclasses import dataclass

import pytest

from effectful import resumable
from effectful.testing import Driver
from effectful.web import DeadlinePassed, ask, choose, deadline, render, review

from .looping import GIVE_THEIR_ITEM, HIDE_THEIR_ITEM, TITLES, WAYS, Allergy, Guests, dinner, reached

NAMES = ["Ann", "Bob", "Cy", "Dee"]


def edited(names, rng):
    names, place = list(names), rng.randrange(len(names))
    match rng.choice(["edit", "reorder", "duplicate", "remove", "add"]):
        case "edit":
            names[place] = rng.choice(NAMES)
        case "reorder":
            rng.shuffle(names)
        case "duplicate":
            names.insert(rng.randrange(len(names)), names[place])
        case "remove" if len(names) > 1:
            del names[place]
        case _:
            names.insert(place, rng.choice(NAMES))
    return names[:5]


class Host:
    """Writes each guest's name into the answer. Whatever is filled in is accepted, if the page could know."""

    def __init__(self, way, style):
        self.page_cannot_know = WAYS[way] in HIDE_THEIR_ITEM and style in ("silent", "numbered")
        self.serial = itertools.count()
        self.pages = []

    async def on_to_the_review(self, tab):
        while tab.page.type == "form":
            owner, filled = reached[-1], tab.page.values.get("allergy")
            self.pages.append((tab.fork(), owner))
            assert not filled or filled.startswith(owner) or self.page_cannot_know
            await tab.answer(Allergy(filled if filled and not self.page_cannot_know else self.answer(owner)))
        assert tab.page.type == "review"

    def answer(self, owner):
        return f"{owner} {next(self.serial)}"


async def wander(way, style, rng):
    async with Driver() as driver:
        tab, host = await driver.open(dinner, {"way": way, "style": style}), Host(way, style)
        first, names, reviews = tab.fork(), rng.sample(NAMES, 3), []
        await tab.answer(Guests(names))
        for _ in range(5):
            await host.on_to_the_review(tab)
            listed = [rows["Allergy"] for _, rows in tab.page.answers[1:]][:: -1 if way == "backwards" else 1]
            names = tab.page.answers[0][1]["Names"].split("\n")
            assert [each.split()[0] for each in listed] == names
            reviews.append((tab.fork(), list(zip(names, listed, strict=True))))
            match rng.choice(["change", "change", "back", "first tab", "other tab"]):
                case "change":
                    await tab.change(0)
                case "back":
                    while tab.page.model is not Guests:
                        await tab.back()
                case "first tab":
                    tab = first.fork()
                case "other tab":
                    other, owner = rng.choice(host.pages)
                    await (tab := other.fork()).answer(Allergy(host.answer(owner)))
                    continue
            await tab.answer(Guests(edited(names, rng), next(host.serial) + 1))
        tab, listed = rng.choice(reviews)
        assert (await tab.answer()).context["booked"] == listed


@pytest.mark.parametrize("way", WAYS)
async def test_no_answer_changes_owner(way):
    for style in TITLES:
        await wander(way, style, random.Random(f"{way} {style}"))


async def reviewing(driver, way, style, names=("Ann", "Bob")):
    tab = await driver.open(dinner, {"way": way, "style": style})
    await tab.answer(Guests(list(names)))
    for number in range(len(names)):
        await tab.answer(Allergy(f"{reached[-1]} {number}"))
    return tab


def allergies(tab):
    assert tab.page.type == "review"
    return [rows["Allergy"] for _, rows in tab.page.answers[1:]]


@pytest.mark.parametrize("way", WAYS)
async def test_a_guest_who_is_certain_is_not_asked_again(way):
    for style in ["named"] if WAYS[way] in HIDE_THEIR_ITEM else ["named", "silent"]:
        async with Driver() as driver:
            tab = await reviewing(driver, way, style)
            bobs = [each for each in allergies(tab) if each.startswith("Bob")]
            await tab.change(0)
            await tab.answer(Guests(["Bob"]))
            assert allergies(tab) == bobs


@pytest.mark.parametrize("way", WAYS)
async def test_a_change_to_one_guest_leads_straight_back(way):
    async with Driver() as driver:
        tab = await reviewing(driver, way, "silent", ["Ann", "Bob", "Ann"])
        rest = allergies(tab)[1:]
        await tab.change(1)
        await tab.answer(Allergy("new"))
        assert allergies(tab) == ["new", *rest]


@pytest.mark.parametrize("way", [way.__name__ for way in GIVE_THEIR_ITEM if way.__name__ != "sectioned"])
async def test_which_of_two_namesakes_is_left_is_not_certain(way):
    async with Driver() as driver:
        tab = await reviewing(driver, way, "named", ["Ann", "Ann"])
        await tab.change(0)
        assert (await tab.answer(Guests(["Ann"]))).type == "form"


@pytest.mark.parametrize("way", [way.__name__ for way in HIDE_THEIR_ITEM])
@pytest.mark.parametrize("style", ["silent", "numbered"])
async def test_a_position_alone_is_not_certain(way, style):
    async with Driver() as driver:
        tab = await reviewing(driver, way, style)
        await tab.change(0)
        assert (await tab.answer(Guests(["Cy", "Bob"]))).type == "form"


class Seat:
    """Neither a dataclass nor comparable."""

    def __init__(self, name):
        self.name = name


SOURCES = {
    "set": set,
    "tuple": tuple,
    "dict": dict.fromkeys,
    "chain": lambda names: itertools.chain(names[:1], names[1:]),
    "deque": collections.deque,
    "filter": lambda names: filter(None, names),
    "map": lambda names: map(str.strip, names),
    "objects": lambda names: [Seat(name) for name in names],
    "reversed tuple": lambda names: reversed(tuple(names)),
}


@resumable
async def from_any(source):
    found = {}
    for each in SOURCES[source]((await ask(Guests)).names):
        reached.append(name := getattr(each, "name", each))
        answer = await ask(Allergy)
        found[getattr(each, "name", each)] = answer.allergy, name
    await review()
    return render("message.html", title="Booked", found=found)


@pytest.mark.parametrize("source", SOURCES)
async def test_pages_that_say_nothing_are_known_by_the_item_of_any_iterable(source):
    async with Driver() as driver:
        tab = await driver.open(from_any, {"source": source})
        await tab.answer(Guests(["Ann", "Bob", "Cy"]))
        for _ in range(3):
            await tab.answer(Allergy(reached[-1]))
        await tab.change(0)
        await tab.answer(Guests(["Cy", "Ann"]))
        assert (await tab.answer()).context["found"] == {name: (name, name) for name in ("Cy", "Ann")}


@dataclass
class Party:
    host: str
    size: int


@resumable
async def party():
    host, size = vars(await ask(Party)).values()
    seats = [await ask(Allergy, title=f"Seat {number}") for number in range(size)]
    more = []
    while await choose("Another", "Done") == "Another":
        more.append(await ask(Allergy))
    await review()
    return render("message.html", title=host, booked=[*seats, *more])


async def test_a_change_that_a_loop_does_not_depend_on_passes_it():
    async with Driver() as driver:
        tab = await driver.open(party)
        for answer in (Party("Anm", 2), Allergy("a"), Allergy("b"), "Another", Allergy("c"), "Done"):
            await tab.answer(answer)
        await tab.change(0)
        assert (await tab.answer(Party("Ann", 3))).title == "Seat 2"
        assert (await tab.answer(Allergy("d"))).type == "review"
        assert [each.allergy for each in (await tab.answer()).context["booked"]] == ["a", "b", "d", "c"]


@resumable
async def hurried():
    for name in ("Ann", "Bob"):
        try:
            with deadline(60):
                await ask(Allergy, title=name)
        except DeadlinePassed:
            pass


async def test_a_late_answer_is_not_given_to_the_next_guest():
    async with Driver() as driver:
        tab = await driver.open(hurried)
        await driver.advance(61)
        page = await tab.answer(Allergy("nuts"))
        assert (page.title, page.values.get("allergy") or None) == ("Bob", None)


@resumable
async def couple():
    first, second = (await ask(Guests)).names
    await ask(Allergy, title=first)
    await ask(Allergy, title=second)
    await review()


async def test_two_pages_that_trade_their_guests_trade_their_answers():
    async with Driver() as driver:
        tab = await driver.open(couple)
        for answer in (Guests(["Ann", "Bob"]), Allergy("nuts"), Allergy("none")):
            await tab.answer(answer)
        await tab.change(0)
        pages = await tab.answer(Guests(["Bob", "Ann"])), await tab.answer()
        assert [(page.title, page.values["allergy"]) for page in pages] == [("Bob", "none"), ("Ann", "nuts")]
