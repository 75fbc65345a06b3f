"""The flows whose runs are in `store.json`. They name this module and its contents, so it stays as it is."""

from contextlib import suppress

from starlette.applications import Starlette
from starlette.responses import HTMLResponse

from effectful import Dynamic, resumable
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    Pressed,
    ask,
    choose,
    deadline,
    item_list,
    receive,
    receive_any,
    render,
    review,
    section,
    send,
    sleep,
    spawn,
    task_list,
)

from ..format2.site import NAP, PAUSE, Payment, note, remind, trip

SECRET = "the secret of the format 3 store"
PATIENCE = 600  # seconds

tenant = Dynamic("format3.tenant")


def final(*words):
    return render("message.html", title="final", text=" ".join(map(str, words)))


@resumable
async def household(name):
    with section("You", key=name):
        drink = await choose("tea", "coffee", title="drink")
    parts = await task_list({"Colour": colour, "Pets": pets}, title="tasks")
    await review(title="review")
    return final(drink, parts["Colour"], *parts["Pets"])


@resumable
async def colour():
    return await choose("red", "blue", title="colour")


@resumable
async def pets():
    return await item_list(pet, label=str, title="pets")


@resumable
async def pet():
    return f"{await choose('old', 'young', title='age')}-{await choose('cat', 'dog', title='kind')}"


@resumable
async def family(name):
    voters = [await spawn(vote, user=f"{voter} of {name}") for voter in ("first", "second", "third")]
    await spawn(remind, {"name": f"cousin of {name}"}, detach=True)
    await send(f"news:{name}", "spawned", id=1)
    await receive(f"go:{name}", title="gate")
    votes = []
    while len(votes) < 2:
        voter, choice = await receive_any(voters, title="votes")
        voters.remove(voter)
        votes.append(choice)
    return final(*votes, await receive(f"news:{name}"))


@resumable
async def vote():
    return await choose("aye", "nay", title="vote")


def to_provider(url):
    return HTMLResponse(f'<h1>handover</h1><form action="{url.pressing("Stop")}"></form>')


@resumable
async def tally(name):
    values = [await receive(f"count:{name}", page=to_provider, buttons=["Stop"])]
    try:
        while True:
            values.append(await receive(f"count:{name}", title=f"after {values[-1]}", buttons=["Stop"]))
    except Pressed:
        return final(*values)


@resumable
async def cart(name):
    try:
        with deadline(PATIENCE, extend=2):
            return final(await choose("Buy", title="cart"))
    except DeadlinePassed:
        note("late", name)
        return final("late")


@resumable
async def bid(name):
    while True:
        with suppress(DeadlinePassed), deadline(NAP):
            return final(await ask(Payment, title="bid"))


@resumable
async def greet(name):
    note("begin", name)
    await sleep(NAP)
    note("greet", name, tenant.get())


def app_on(store):
    flows = Flows(
        store,
        SECRET,
        background=True,
        user=lambda request: request.headers.get("x-user", "ann"),
        limits=Limits(pause=PAUSE),
        sweep_every=None,
        inherit=[tenant],
    )
    routes = [flows.route(f"/{{name}}/{flow.__name__}", flow) for flow in (trip, household, family, tally, bid)]
    routes += [flows.route("/{name}/cart", cart, key=lambda name: name), flows.route("/vote", vote, methods=[])]
    app = Starlette(routes=routes, lifespan=flows.lifespan)
    app.state.flows = flows
    return app
