"""How a waiting page moves on by itself. No request is held open.

Its script asks now and then whether the wait is over, and leaves the page and its focus alone until it is. The
response also has a plain refresh, which the script cancels, for where scripts are off or a policy refuses this one.
"""

from ..._runs import Visit
from ..pages.responses import Header, View, redirect
from ..requests.visitors import POLL

_ASK = "ask"
_REFRESH = f"?{POLL}=0"
_SECONDS = 5


def refresh(url: str) -> Header:
    return b"refresh", f"{_SECONDS}; url={url}{_REFRESH}".encode()


def variables(url: str) -> dict[str, object]:
    """For the template of the page at `url`."""
    return {"_wait": url, "_refresh": _REFRESH}


async def answer(visit: Visit, url: str, asked: str) -> View:
    """The script gets a 204 while it is to go on waiting. A refresh is sent to the page's own address."""
    if asked != _ASK:
        return redirect(url)
    await visit.load()
    return View(204 if visit.moves_by_itself else 205, [], b"")
