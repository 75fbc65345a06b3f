"""An expense claim that a second user approves. The manager's task is a child of the employee's run."""

from decimal import Decimal

from pydantic import BaseModel, Field
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from effectful import resumable
from effectful.web import DeadlinePassed, Pressed, ask, choose, current_request, deadline, receive, render, spawn

from .database import sql
from .site import PATIENCE, ROLES, flows, role


class Expense(BaseModel):
    purpose: str = Field(title="What was it for?", max_length=80)
    amount: Decimal = Field(title="Amount in euros", gt=0, le=10_000, decimal_places=2)


@resumable
async def claim() -> Response:
    if role(current_request.get()) != "employee":
        return RedirectResponse("/expenses", 303)
    expense = await ask(Expense, title="Claim an expense", submit="Send for approval")
    approval = await spawn(approve, {"expense": expense}, user="manager")
    try:
        try:
            with deadline(PATIENCE):
                decision = await receive(approval, title="Waiting for the manager", buttons=["Withdraw"])
        except DeadlinePassed:
            await sql("INSERT OR IGNORE INTO reminders VALUES (?)", approval.url)  # a real site would mail this
            decision = await receive(approval, title="The manager has been reminded", buttons=["Withdraw"])
    except Pressed:
        decision = "Withdrawn"  # this run ends, and the manager's task goes with it
    return render("message.html", title=decision, text=expense.purpose)


@resumable
async def approve(expense: Expense) -> str:
    text = f"{expense.purpose}: €{expense.amount:.2f}"
    return await choose({"Approved": "Approve", "Rejected": "Reject"}, title="Approve this expense?", text=text)


async def desk() -> Response:
    user = role(current_request.get())
    runs = [run for run in await flows.runs(user) if run.name in ("claim", "approve")]
    reminded = [url for (url,) in await sql("SELECT url FROM reminders")]
    return render("desk.html", title="Expenses", user=user, roles=ROLES, runs=runs, reminded=reminded)


async def sign_in(request: Request) -> Response:
    response = RedirectResponse("/expenses", 303)
    response.set_cookie("role", request.path_params["role"], httponly=True)
    return response
