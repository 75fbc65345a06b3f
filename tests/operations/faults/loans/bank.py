"""The app under the fault test: two of three approvers decide. `bug` plants a defect, for the audit to find."""

import os
import random
import uuid

from starlette.applications import Starlette
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from effectful import resumable
from effectful.stores import StoreUnavailable
from effectful.web import Abandoned, Flows, Limits, Pressed, choose, commit, receive_any, spawn

from .books import doom, note, sql, transaction

APPROVERS = "ann", "bob", "cem"


@resumable
async def apply(loan, bug):
    await choose("Apply", title=f"apply {loan}")
    key, attempt = await commit(), uuid.uuid4().hex
    await sql("INSERT INTO applications VALUES (?, ?)", attempt, loan)
    voters, votes = [], []
    for name in APPROVERS:
        arguments, user = {"loan": loan, "attempt": attempt, "name": name}, f"{name}{loan}"
        if bug == "early":
            await flows.start(decide, arguments)
        voters.append(await spawn(decide, arguments, user=user, detach=bug == "detach"))
    await sometimes_roll_back(loan, 0.25)
    try:
        while votes.count("yes") < 2 and votes.count("no") < 2:
            try:
                voter, vote = await receive_any(voters, title=f"waiting {loan}", buttons=["Withdraw"])
            except Abandoned as error:
                voter, vote = error.child, "no"
            voters.remove(voter)
            votes.append(vote)
        verdict = "granted" if votes[-1] == "yes" else "refused"
    except Pressed:
        verdict = "withdrawn"
    for each in [key, attempt] if bug == "twice" else [key]:
        await sql("INSERT OR IGNORE INTO decisions VALUES (?, ?, ?)", each, loan, verdict)
    note("ended", loan, verdict)
    await sometimes_roll_back(loan, 0.1)
    return HTMLResponse(f"<h1>{verdict} {loan}</h1>")


@resumable
async def decide(loan, attempt, name):
    committed = bool(await sql("SELECT 1 FROM applications WHERE attempt = ?", attempt))
    note("started", loan, attempt, name, committed)
    return await choose("yes", "no", title=f"decide {loan}")


async def sometimes_roll_back(loan, chance):
    if random.random() < chance:
        note("rolled back", loan)
        await doom()


async def inbox(request):
    return JSONResponse([[run.id, run.url] for run in await flows.runs(request) if run.title])


async def cancel(request):
    await flows.cancel(request.path_params["run"])
    return Response(status_code=204)


flows = Flows(
    os.environ["SHOP_STORE"],
    os.environ["SHOP_SECRET"],
    background=True,
    around_step=transaction,
    user=lambda request: request.cookies.get("user"),
    limits=Limits(claim=3, attempts=30, pause=0.02),
)
app = Starlette(
    routes=[
        flows.route("/apply/{loan:int}/{bug}", apply, key=lambda loan: loan),
        flows.route("/decide", decide, methods=[]),
        Route("/inbox", inbox),
        Route("/cancel/{run}", cancel, methods=["POST"]),
    ],
    lifespan=flows.lifespan,
    exception_handlers={StoreUnavailable: lambda request, error: Response(status_code=503)},
)
