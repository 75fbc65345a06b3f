"""Reading `store.json` back, and answering its runs. Release 0.2 wrote it, with this module as it was then."""

import base64
import time
from pathlib import Path

from tests.support.web import visit

FILE = Path(__file__).with_name("store.json")
RECEIPT = "".join(f"{number:04}" for number in range(75))

ANSWERS = {
    "form": lambda page: page.submit(amount="12"),
    "choice": lambda page: page.choose("b2"),
    "review": lambda page: page.submit(),
    "custom": lambda page: page.submit(),
    "return": lambda page: visit(page.client, page.forms[0] + "?code=1"),
    "link": lambda page: page.submit(),
    "held": lambda page: page.choose("Pay"),
    "handover": lambda page: visit(page.client, page.forms[0]),
    "Not finished yet": lambda page: page.submit(),
}


def advance(page, until):
    while page.title != until:
        page = ANSWERS[page.title](page)
    return page


def uploaded(page):
    """It is refused, for want of an amount, and keeps the file."""
    return page.submit(files={"receipt": ("taxi.txt", RECEIPT.encode())}, amount="a lot")


class Clock:
    """It runs, from a given time."""

    def __init__(self, start):
        self.offset = start - time.monotonic()

    def __call__(self):
        return time.monotonic() + self.offset


async def restore(store, entries, now):
    for run, entry in entries.items():
        for version in range(entry["version"] - 1):
            assert await store.write(run, version, {}, keep=600)
        records = {key: base64.b64decode(text) for key, text in entry["records"].items()}
        assert await store.write(run, entry["version"] - 1, records, keep=max(entry["until"] - now, 0))
