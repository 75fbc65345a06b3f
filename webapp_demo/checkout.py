"""A shop's checkout. Stop the server at any page, press Back, or open a second tab: it carries on correctly."""

from pydantic import BaseModel, Field
from starlette.responses import Response

from effectful import Dynamic, resumable
from effectful.web import ask, choose, commit, render, review

from .languages import Language, language
from .shop import Address, Item, Order, charge

shown_order: Dynamic[Order] = Dynamic("shop.order")


class Preferences(BaseModel):
    language: Language = Language.ENGLISH


class Collection(BaseModel):
    name: str = Field(title="Who will collect it?", max_length=80)


@resumable
async def checkout() -> Response:
    preferences = await ask(Preferences, title="Welcome to the tea shop")
    with language.bind(preferences.language):  # travels with the flow, to every later page
        order = Order(await fill_basket())

        if await choose("Deliver it", "Collect it", title="How would you like to get it?") == "Deliver it":
            order.address = await ask(Address, title="Where should it go?")
        else:
            order.collector = (await ask(Collection, title="Collection")).name

        with shown_order.bind(order):  # for review.html. After a Change the flow runs on from there, and comes back.
            await review(title="Check your order", text=f"Total: €{order.total}", submit="Pay")

        key = await commit()  # one tab gets past this line, and Back stops here
        payment = await charge(order.total, idempotency_key=key)
        return render("receipt.html", title="Thank you", order=order, payment=payment)


@resumable
async def fill_basket() -> list[Item]:
    items = []
    while True:
        items.append(await ask(Item, title="Choose a tea", submit="Add to basket"))
        basket = {"order": Order(items)}
        wanted = await choose("Check out", "Add another", title="Added", template="added.html", context=basket)
        if wanted == "Check out":
            return items
