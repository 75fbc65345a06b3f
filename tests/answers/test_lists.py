"""`task_list` and `item_list`."""

import asyncio
import contextlib
import random
import re
from functools import partial

import pytest

from effectful import resumable
from effectful.testing import Driver
from effectful.web import ask, choose, commit, item_list, receive, render, review, send, task_list
from tests.support.web import visit

from .looping import Allergy
from .test_sections import Name, answered, texts

ran = []
AS_JSON = {"accept": "application/json"}


@resumable
async def person(country=""):
    name = (await ask(Name)).name
    allergy = (await ask(Allergy)).allergy
    ran.append(name)
    return name + country, allergy


@resumable
async def income(country):
    return await choose("Low", "High", title="Income") + country


@resumable
async def household(country):
    return await item_list(partial(person, country), label=lambda each: each[0], at_least=1, at_most=3)


@resumable
async def apply():
    country = await choose({"": "Here", "!": "Abroad"}, title="Country")
    parts = await task_list({"You": person, "Income": partial(income, country), "Home": partial(household, country)})
    await ask(Name, title="Signature")
    await review()
    await commit()
    return render("message.html", title="Done", parts=parts)


def someone(name, allergy="none"):
    return Name(name), Allergy(allergy)


YOU, INCOME = ("You", *someone("Zoe")), ("Income", "Low")
HOME = ("Home", "add", *someone("Ann", "nuts"), "Add another", *someone("Bob"), "Continue")
LISTED = ["Here", "Zoe", "none", "Low", "Ann", "nuts", "Bob", "none", "Z"]
PARTS = {"You": ("Zoe", "none"), "Income": "Low", "Home": [("Ann", "nuts"), ("Bob", "none")]}


async def at_the_tasks(driver):
    await (tab := await driver.open(apply)).answer("")
    return tab


async def at_the_review(driver):
    await answered(tab := await at_the_tasks(driver), *HOME, *INCOME, *YOU)
    await tab.answer()
    await tab.answer(Name("Z"))
    return tab


async def test_parts_are_done_in_any_order_and_reviewed_in_that_of_the_list():
    async with Driver() as driver:
        tab = await at_the_review(driver)
        assert texts(tab.page) == LISTED
        assert [title for title, _ in tab.page.answers][1:5] == ["You: Name", "You: Allergy", "Income", "Ann: Name"]
        parts = (await tab.answer()).context["parts"]
        assert (parts, list(parts)) == (PARTS, list(PARTS))


async def test_neither_list_can_be_left_too_early():
    async with Driver() as driver:
        tab = await at_the_tasks(driver)
        assert (await answered(tab, *INCOME)).context["tasks"] == {"You": False, "Income": True, "Home": False}
        assert (await tab.answer()).errors == {"": "Complete all the tasks before you continue."}
        assert (await tab.answer("Tax")).errors
        await tab.answer("Home")
        assert (await tab.answer()).errors == {"": "Add at least 1 item."}
        for name in "ABC":
            await answered(tab, "add", *someone(name))
        assert ("add" in tab.page.options, bool((await tab.answer("add")).errors)) == (False, True)


async def test_parts_that_are_done_in_two_tabs_are_both_kept_and_neither_runs_again():
    async with Driver() as driver:
        one = await at_the_tasks(driver)
        await answered(one, *HOME)
        two, three = one.fork(), one.fork()
        ran.clear()
        await answered(one, "You", Name("Zoe"))
        await answered(two, *INCOME)
        assert all((await one.answer(Allergy("none"))).context["tasks"].values())
        await three.answer()
        assert (texts(await three.answer(Name("Z"))), ran) == (LISTED, ["Zoe"])
        assert (await three.answer()).context["parts"] == PARTS


async def test_a_part_that_is_opened_again_is_filled_in_and_keeps_its_items():
    async with Driver() as driver:
        tab = await at_the_tasks(driver)
        assert (await answered(tab, *HOME, *YOU, "You")).values == {"name": "Zoe"}
        assert (await tab.back()).type == "choice"
        assert (await tab.answer("Home")).context["items"] == ["Ann", "Bob"]
        assert (await tab.answer("Change: Bob")).values == {"name": "Bob"}
        await answered(tab, *someone("Rob"), "Remove: Ann", "no", "Remove: Ann")
        assert (await tab.answer("yes")).context["items"] == ["Rob"]
        assert not (await tab.answer("add")).values.get("name")


async def test_change_on_the_review_comes_straight_back_and_runs_no_other_part():
    async with Driver() as driver:
        tab = await at_the_review(driver)
        ran.clear()
        await tab.change("Ann: Name")
        page = await tab.answer(Name("Anne"))
        assert (texts(page), ran) == ([each.replace("Ann", "Anne") for each in LISTED], ["Anne"])
        await tab.change("Anne: Allergy")
        await tab.answer(Allergy("fish"))
        assert (await tab.answer()).context["parts"]["Home"] == [("Anne", "fish"), ("Bob", "none")]


@pytest.mark.parametrize("by", ["Change", "Back"])
async def test_a_part_whose_arguments_have_changed_runs_again_with_its_answers(by):
    async with Driver() as driver:
        tab = await at_the_review(driver)
        if by == "Change":
            await tab.change("Country")
            await tab.answer("!")
        else:
            while tab.page.title != "Country":
                await tab.back()
            await tab.answer("!")
            await tab.answer()
            await tab.answer()
        assert texts(tab.page) == ["Abroad", *LISTED[1:]]
        abroad = {"Income": "Low!", "Home": [("Ann!", "nuts"), ("Bob!", "none")]}
        assert (await tab.answer()).context["parts"] == PARTS | abroad


async def test_an_answer_that_is_changed_and_changed_back_is_the_one_that_counts():
    async with Driver() as driver:
        tab = await at_the_tasks(driver)
        await answered(tab, *HOME, *YOU, "Income")
        for level in ("Low", "High"):
            await tab.fork().answer(level)
        await tab.answer("Low")
        await tab.answer()
        assert texts(await tab.answer(Name("Z"))) == LISTED


@resumable
async def by_side_effects():
    found = {}

    @resumable
    async def fill(title):
        found[title] = (await ask(Name, title=title)).name

    await task_list({title: partial(fill, title) for title in "AB"})
    return render("message.html", title="Done", found=found)


async def test_a_part_that_writes_to_the_flow_s_variables_does_so_in_the_other_tab_too():
    async with Driver() as driver:
        one = await driver.open(by_side_effects)
        two = one.fork()
        await answered(one, "A", Name("a"))
        await answered(two, "B", Name("b"))
        assert (await two.answer()).context["found"] == {"A": "a", "B": "b"}


@resumable
async def per_guest():
    found = {}
    for guest in (await ask(Name, title="Guests")).name.split():
        found[guest] = await item_list(person)
    await review()
    return render("message.html", title="Done", found=found)


async def test_each_turn_of_a_loop_has_a_list_of_its_own():
    async with Driver() as driver:
        tab = await driver.open(per_guest)
        page = await answered(tab, Name("Ann Bob"), "add", *someone("a"), "", "add", *someone("b"))
        assert page.context["items"] == ["Item 1"]
        await tab.answer()
        await tab.change(0)
        await tab.answer(Name("Bob"))
        assert (await tab.answer()).context["found"] == {"Bob": [("b", "none")]}


@resumable
async def people():
    found = await item_list(person, label=lambda each: each[0])
    await review()
    await commit()
    return render("message.html", title="Done", text=repr(found), found=found)


@pytest.mark.parametrize("seed", range(6))
async def test_whatever_the_tabs_do_the_review_is_what_is_committed(seed):
    rng = random.Random(seed)
    async with Driver() as driver:
        tabs = [await driver.open(people)]
        for serial in range(60):
            page = (tab := rng.choice(tabs[-3:]).fork()).page
            if page.back and rng.random() < 0.15:
                await tab.back()
            elif page.type == "review" and page.answers:
                await tab.change(rng.randrange(len(page.answers)))
            elif page.type == "choice":
                await tab.answer(rng.choice([*page.options, *{"add"} & page.options.keys()]))
            elif page.model is Name:
                await tab.answer(Name(page.values.get("name") or f"P{serial}"))
            elif page.model is Allergy:
                await tab.answer(Allergy(f"A{serial}"))
            tabs.append(tab)
        tab = [tab for tab in tabs if tab.page.template == "choose_item.html"][-1]
        while tab.page.type != "review":
            await tab.answer()
        listed = texts(tab.page)
        assert [text for each in (await tab.answer()).context["found"] for text in each] == listed


async def test_items_that_are_added_in_two_tabs_are_both_kept():
    async with Driver() as driver:
        one = await driver.open(people)
        two = one.fork()
        await answered(one, "add", Name("Ann"))
        await answered(two, "add", *someone("Bob"))
        await one.answer(Allergy("nuts"))
        assert (await two.answer()).context["items"] == ["Bob", "Ann"]
        assert texts(await two.answer()) == ["Bob", "none", "Ann", "nuts"]


async def test_items_that_are_finished_in_the_same_instant_are_both_kept():
    together = []

    @contextlib.asynccontextmanager
    async def around():
        yield
        if together:  # neither step is stored until both have run
            await together[0].wait()

    async with Driver(around_step=around) as driver:
        one = await driver.open(people)
        two = one.fork()
        await answered(one, "add", Name("Ann"))
        await answered(two, "add", Name("Bob"))
        together.append(asyncio.Barrier(2))
        await asyncio.gather(one.answer(Allergy("nuts")), two.answer(Allergy("none")))
        together.clear()
        assert sorted((await one.answer()).context["items"]) == ["Ann", "Bob"]


@resumable
async def verified():
    name = (await ask(Name)).name
    return name, await receive("verified")


@resumable
async def with_a_wait():
    for _ in range(2):
        parts = await task_list({"Identity": verified, "You": person})
        await review()
        await commit()
        ran.append(parts)
    return render("message.html", title="Done")


async def test_a_part_may_wait_and_the_next_round_starts_empty():
    async with Driver() as driver:
        tab = await driver.open(with_a_wait)
        await answered(tab, *YOU, "Identity", Name("Ann"))
        await driver.send("verified", "yes")
        assert all((await tab.reload()).context["tasks"].values())
        assert texts(await tab.answer()) == ["Ann", "Zoe", "none"]
        assert not any((await tab.answer()).context["tasks"].values())
        assert ran[-1] == {"Identity": ("Ann", "yes"), "You": ("Zoe", "none")}


@resumable
async def paying():
    order = {}

    @resumable
    async def pay():
        await choose("Pay")
        order["paid"] = await commit()
        ran.append("paid")

    @resumable
    async def tell():
        await choose("Tell")
        ran.append("told")
        await send("told")

    @resumable
    async def name():
        order["name"] = (await ask(Name)).name

    await task_list({"Pay": pay, "Tell": tell, "Name": name})
    await review()
    return render("message.html", title="Done", order=order)


async def test_a_part_that_has_committed_or_sent_is_not_run_again():
    async with Driver() as driver:
        tab = await driver.open(paying)
        ran.clear()
        await answered(tab, "Pay", "Pay", "Tell", "Tell", "Name", Name("Anm"), "Continue")
        await tab.change("Name")
        await tab.answer(Name("Ann"))
        order = (await tab.answer()).context["order"]
        assert (order["name"], "paid" in order, ran) == ("Ann", True, ["paid", "told"])


def test_a_late_item_reads_as_much_as_the_second_and_its_pages_are_as_small(store, serve):
    page, costs, read = visit(serve(people), "/people"), [], store.read

    async def counting(run, keys):
        costs[-1][0] += 1
        return await read(run, keys)

    store.read = counting
    for number in range(30):
        costs.append([0, 0])
        page, before = page.choose("add"), store.size
        page = page.submit(name=f"{number:03}")
        costs[-1][1] = store.size - before
        page = page.submit(allergy="none")
    assert (costs[-1][0], abs(costs[-1][1] - costs[1][1]) < 16) == (costs[1][0], True)


def test_as_html(serve):
    page = visit(serve(people), "/people")
    page = page.submit(choice="add").submit(name="<Ann>").submit(allergy="nuts")
    assert ("<Ann>" in page.html, 'aria-label="Remove: &lt;Ann&gt;"' in page.html) == (False, True)
    sure = page.submit(choice=re.search(r'value="(remove:.*?)"', page.html)[1])
    assert sure.title == "Are you sure you want to remove <Ann>?"
    assert "problem" in page.submit(choice="remove:nothing").text
    assert "not added anything" in sure.submit(choice="yes").text


def test_as_json(serve):
    client = serve(apply)

    def send(page, **body):
        return client.post(page["url"], json=body, headers=AS_JSON).json()

    tasks = send(send(send(client.get("/apply", headers=AS_JSON).json(), choice=""), choice="Income"), choice="Low")
    assert [(each["title"], each["completed"]) for each in tasks["tasks"]][:2] == [("You", False), ("Income", True)]
    assert [send(tasks, **body)["status"] for body in ({}, {"choice": "Tax"}, {"chioce": "You"})] == [422] * 3
    items = send(send(send(send(tasks, choice="Home"), choice="add"), name="Ann"), allergy="nuts")
    assert send(items, choice=items["items"][0]["change"])["values"] == {"name": "Ann"}
    assert send(items)["tasks"][2]["completed"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: task_list([person]), "takes a mapping"),
        (lambda: task_list({" ": person}), "needs a title"),
        (lambda: task_list({"You": person()}), "without calling it"),
        (lambda: item_list(person, label="name"), "label= takes a function"),
        (lambda: item_list(person, at_least=-1), "at_least= takes"),
        (lambda: item_list(person, at_least=2, at_most=1), "from 2 up"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
