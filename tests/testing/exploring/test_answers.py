"""What is typed into forms, and how values are written in a printed test."""

import threading
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum
from typing import Annotated, Literal
from uuid import UUID

import pytest
from pydantic import AwareDatetime, BaseModel, Field, FutureDate, HttpUrl, PastDate, SecretStr
from starlette.responses import HTMLResponse

from effectful import resumable
from effectful.testing import Inconclusive, explore
from effectful.web import Invalid, Upload, ask, choose, render, suspend

from .pasting import a_failure, moves, printed

got = []


@resumable
async def asks(model, **options):
    got.append(await ask(model, **options))
    await choose("On")
    return render("message.html", title="Done")


class Size(Enum):
    SMALL = "s"
    LARGE = "l"


@dataclass
class Row:
    name: str
    size: Size


class Cash(BaseModel):
    kind: Literal["cash"]


class Transfer(BaseModel):
    kind: Literal["transfer"]
    bank: str


class Everything(BaseModel):
    short: str = Field(max_length=2)
    long: str = Field(min_length=20)
    email: str
    password: SecretStr = Field(min_length=30)
    site: HttpUrl
    postcode: str = Field(pattern=r"^\d{5}$")
    identifier: UUID
    count: int = Field(ge=18, multiple_of=5)
    negative: int = Field(lt=0)
    share: float = Field(gt=0, lt=1)
    price: Decimal = Field(gt=0, decimal_places=2)
    day: date
    passed: PastDate
    coming: FutureDate
    hour: time
    moment: datetime
    zoned: AwareDatetime
    agreed: Literal[True]
    photo: Upload
    sizes: set[Size] = Field(min_length=2)
    rows: list[Row] = Field(min_length=2)
    spare: Row | None = None
    payment: Annotated[Cash | Transfer, Field(discriminator="kind")]


async def test_a_valid_answer_is_made_for_every_kind_of_field():
    got.clear()
    assert (await explore(asks, {"model": Everything}, surprises=0)).unreached == ()
    assert {type(each.payment) for each in got} == {Cash, Transfer}
    assert {each.spare and each.spare.size for each in got} == {None, *Size}


class Parcel(BaseModel):
    size: Size
    fragile: bool
    depot: int


async def test_every_combination_of_a_few_options_is_tried():
    got.clear()
    await explore(asks, {"model": Parcel, "choices": {"depot": {7: "North", 9: "South"}}}, surprises=0)
    assert len({(each.size, each.fragile, each.depot) for each in got}) == 8


async def test_each_of_many_options_is_tried():
    got.clear()
    await explore(asks, {"model": Parcel, "choices": {"depot": dict.fromkeys(range(9), "Depot")}}, surprises=0)
    assert {each.depot for each in got} == set(range(9))
    assert {each.size for each in got} == set(Size) and {each.fragile for each in got} == {True, False}


class Code(BaseModel):
    code: str = Field(pattern=r"^[A-Z]{2}\d$")


def is_known(answer):
    if answer.code != "AB1":
        raise Invalid(code="There is no such code.")


@pytest.mark.long
async def test_it_says_when_it_needs_an_example():
    with pytest.raises(Inconclusive, match=r"needs an example of Code.*answers=\{Code: .*made-up"):
        await explore(asks, {"model": Code})
    with pytest.raises(Inconclusive, match=r"Those in answers= were refused. code: There is no such code"):
        await explore(asks, {"model": Code, "check": is_known}, answers={Code: [Code(code="ZZ9")]})
    answers = {Code: [{"code": "ZZ9"}, Code(code="AB1")]}
    assert (await explore(asks, {"model": Code, "check": is_known}, answers=answers, surprises=1)).unreached == ()


class Amount(BaseModel):
    euros: int


@pytest.mark.parametrize("example", [Code(code="AB1"), Amount(euros=5)])
async def test_one_example_is_enough_to_answer_a_page_twice(example):
    """The same bytes again would run no step, but a visitor can type the same value in another way."""
    model = type(example)
    async with a_failure(globals()) as caught:
        await explore(asks, {"model": model}, setup=got.clear, answers={model: [example]}, always=lambda: len(got) < 2)
    assert "await tab.back()" in moves(caught.value)
    assert got == [example, example]


class Order(BaseModel):
    size: Size
    price: Decimal
    day: date
    secret: SecretStr
    rows: list[Row]


class Photo(BaseModel):
    file: Upload


def an_order():
    rows = [Row("it's", Size.SMALL)]
    return Order(size=Size.LARGE, price=Decimal("1.50"), day=date(2030, 1, 2), secret=SecretStr("s3cret"), rows=rows)


async def test_an_instance_is_written_as_source():
    async with a_failure(globals()) as caught:
        await explore(asks, {"model": Order}, setup=got.clear, answers={Order: [an_order()]}, always=lambda: not got)
    assert got == [an_order()]
    assert "size=Size.LARGE, price=Decimal('1.50')" in printed(caught.value)


@pytest.mark.long
async def test_bytes_are_a_file():
    async with a_failure(globals()) as caught:
        await explore(
            asks, {"model": Photo}, setup=got.clear, answers={Photo: [{"file": b"abc"}]}, always=lambda: not got
        )
    assert "driver.upload('example', b'abc'" in printed(caught.value)
    assert got[0].file.size == 3


@resumable
async def keeps(held):
    held.add(await choose("A1", "B2"))
    return render("message.html", title="Done")


async def test_the_callers_locals_are_defined_in_the_test():
    held, most = set(), 1

    async def few_are_held():
        if len(held) > most:
            raise OverflowError

    with pytest.raises(AssertionError) as caught:
        await explore(keeps, dependencies={"held": held}, setup=held.clear, always=few_are_held)
    assert "    held = set()\n    most = 1\n    async def few_are_held():\n" in printed(caught.value)
    exec(printed(caught.value), names := dict(globals()))
    with pytest.raises(OverflowError):
        await names["history"]()


async def test_the_locals_that_cannot_be_defined_are_named():
    lock = threading.Lock()
    with pytest.raises(AssertionError, match="needs these locals of the function that explores: lock"):
        await explore(asks, {"model": Amount}, at_rest=lock.locked)


@resumable
async def own_page():
    request = await suspend(lambda url: HTMLResponse(f'<form action="{url}">'))
    got.append((await request.form())["who"])
    await suspend(lambda link: HTMLResponse("Check your mail"), anywhere=True)
    return HTMLResponse("<p>Confirmed</p>")


async def test_a_page_of_the_flows_own():
    with pytest.raises(Inconclusive, match=r"own_page:\d+ is answered with, as in answers=\{suspend: "):
        await explore(own_page)
    got.clear()
    assert '(["Confirmed"])' in (await explore(own_page, answers={suspend: [{"who": "Ada"}]}, surprises=1)).graph
    assert set(got) == {"Ada"}


@resumable
async def has_odd_titles():
    await choose({1: 'a"|b'}, title='"] --> x\n<b>')
    return render("message.html", title="Done")


async def test_titles_stay_text_in_the_graph():
    graph = (await explore(has_odd_titles, surprises=0)).graph
    assert 'n1["#34;] --#62; x#10;#60;b#62;"]' in graph and '-->|"a#34;#124;b"|' in graph
