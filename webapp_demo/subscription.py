"""A subscription that renews by itself. It reminds first, tries a declined card again, and can be cancelled."""

from contextlib import suppress

from starlette.responses import Response

from effectful import resumable
from effectful.web import DeadlinePassed, Pressed, choose, commit, deadline, receive, render

from .billing import CARDS, charge, mail
from .site import PATIENCE

MONTH, NOTICE, RETRY = PATIENCE, PATIENCE / 4, PATIENCE / 8


@resumable
async def subscribe() -> Response:
    card = await choose(CARDS, title="Subscribe", text=f"Here a month lasts {MONTH:g} seconds.")
    member = await commit()
    try:
        while await collect(member, card):
            await pause(member, MONTH - NOTICE, "You are subscribed")
            await mail(await commit(), member, "Your subscription renews soon")
            await pause(member, NOTICE, "Your subscription renews soon")
    except Pressed:
        return render("message.html", title="Cancelled", text="You will not be charged again.")
    return render("message.html", title="Your subscription has ended", text="The card was declined three times.")


@resumable
async def collect(member: str, card: str) -> bool:
    for attempt in range(3):
        if attempt:
            await pause(member, RETRY, "Your card was declined, and will be tried again")
        if await charge(await commit(), member, card):  # after a crash the key is the same, so it is charged once
            return True
    return False


@resumable
async def pause(member: str, seconds: float, title: str) -> None:
    """The member cancels with the button, and the site's staff by sending the event."""
    with suppress(DeadlinePassed), deadline(seconds):
        await receive(f"cancel:{member}", title=title, buttons=["Cancel"])
        raise Pressed("Cancel")
