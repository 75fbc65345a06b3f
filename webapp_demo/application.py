"""An application in parts: a task list, a household of several people, and one review of it all."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, Field
from starlette.responses import Response

from effectful import resumable
from effectful.web import ask, choose, commit, item_list, render, review, task_list


class Applicant(BaseModel):
    name: str = Field(title="Full name", max_length=80, json_schema_extra={"autocomplete": "name"})
    postcode: str = Field(max_length=10, json_schema_extra={"autocomplete": "postal-code"})


class Income(BaseModel):
    monthly: Decimal = Field(title="Income each month", ge=0, le=1_000_000, json_schema_extra={"currency": "EUR"})


class Details(BaseModel):
    name: str = Field(title="Full name", max_length=80, json_schema_extra={"autocomplete": "off"})
    born: date = Field(title="Date of birth")


class Declaration(BaseModel):
    truthful: Literal[True] = Field(title="What I have said is true, as far as I know")


@dataclass
class Member:
    name: str
    born: date
    relationship: str


@resumable
async def application() -> Response:
    parts = await task_list(
        {"About you": about_you, "Your income": income, "Your household": household},
        title="Apply for help with heating",
        text="Do these in any order, and in as many tabs as you like.",
    )
    await ask(Declaration, review=False)
    await review(submit="Send the application")
    await commit()
    people = 1 + len(parts["Your household"])
    text = f"Thank you, {parts['About you'].name}. We will work out the help for a household of {people}."
    return render("message.html", title="Application sent", text=text)


@resumable
async def about_you() -> Applicant:
    return await ask(Applicant, title="About you")


@resumable
async def income() -> Decimal:
    if await choose("Yes", "No", title="Do you have an income?") == "No":
        return Decimal(0)
    return (await ask(Income, title="How much is it?")).monthly


@resumable
async def household() -> list[Member]:
    return await item_list(member, label=lambda each: each.name, at_most=20, title="Who lives with you?")


@resumable
async def member() -> Member:
    details = await ask(Details, title="Their details")
    relationship = await choose("Partner", "Child", "Someone else", title="Who are they to you?")
    return Member(details.name, details.born, relationship)
