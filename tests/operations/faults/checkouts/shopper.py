"""One restless customer, who knows what every page ought to say and retries whatever gets no answer."""

import random
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import httpx2

from tests.support.web import Page, browser

from ..rig import Violation

_WANDERING = 12  # moves, after which the shopper heads straight for the till
_CHOICES = {"basket": {"Done": "review", "More": "item"}, "review": {"More": "item"}}


class Seen(NamedTuple):
    """A page that the server has acknowledged."""

    path: str
    step: str
    prices: tuple
    before: "Seen | None" = None


class Shopper:
    def __init__(self, order, workers, seed, deadline):
        self.order, self.workers, self.deadline = order, workers, deadline
        self.random = random.Random(f"{seed} {order}")
        self.balancer = random.Random(f"{seed} {order} workers")  # apart, so that retries change no decision
        self.client = browser("", follow_redirects=False)
        self.events = []
        self.pages = []
        self.receipt = self.key = None

    @property
    def counts(self):
        return Counter(self.events, pages=len({page.path for page in self.pages}))

    def shop(self, bug, strangers_page):
        here = self._arrive(Seen(self._follow("GET", f"/checkout/{self.order}?bug={bug or ''}"), "item", ()))
        if strangers_page and (status := self._send("GET", strangers_page).status_code) != 403:
            raise Violation("another's data", f"{status} for another browser's page")
        for _ in range(_WANDERING):
            move = self.random.random()
            if move < 0.12:
                self.events.append("backs")
                here = self.random.choice(self.pages)
                self._look(here)
            elif move < 0.2 and here.before:
                self.events.append("backs")
                self._look(here.before._replace(path=self._follow("POST", here.path, {"_back": "1"})))
                here = here.before
            elif move < 0.35:
                self.events.append("tabs")
                self._answer(self.random.choice(self.pages))
            elif here.step == "review" and move < 0.85:
                break
            else:
                here = self._answer(here)
        while here.step != "review":
            here = self._answer(here, hurry=True)
        for page in self.pages:
            self._look(page)
        self._pay(here)

    def look_at_receipt(self):
        if self._look(self.receipt).ids["key"] != self.key:
            raise Violation("two keys", "the receipt has changed")

    def _answer(self, page, hurry=False):
        if page.step == "item":
            price = self.random.randrange(1, 10_000)
            form, step, prices = {"price": price}, "basket", (*page.prices, price)
        else:
            choice = "Done" if page.step == "basket" and (hurry or self.random.random() < 0.7) else "More"
            form, step, prices = {"choice": choice}, _CHOICES[page.step][choice], page.prices
        paths = self._together([page] * self._clicks(), form)
        if len(paths) > 1:
            raise Violation("two outcomes", f"a double click on {page.step}")
        return self._arrive(Seen(paths.pop(), step, prices, page))

    def _pay(self, page):
        """Perhaps in several tabs at once, with different baskets. Any one may win, and all must then show it."""
        reviews = [each for each in self.pages if each.step == "review"]
        rivals = [each for each in reviews if each.path != page.path and self.random.random() < 0.6]
        self.events += ["races to pay"] * bool(rivals)
        paths = self._together([page] * self._clicks() + rivals, {"choice": "Pay"})
        paths.add(self._follow("POST", self.random.choice(reviews).path, {"choice": "Pay"}))  # and once more, later
        if len(paths) > 1:
            raise Violation("two outcomes", "two receipts")
        path = paths.pop()
        shown = self._get(path)
        baskets = {self._heading("receipt", each.prices): each.prices for each in [page, *rivals]}
        if shown.title not in baskets:
            raise Violation("wrong page", f"{shown.title!r} is none of {list(baskets)}")
        self.receipt, self.key = Seen(path, "receipt", baskets[shown.title]), shown.ids["key"]
        self.pages.append(self.receipt)
        if self._follow("GET", self.random.choice(self.pages[:-1]).path) != path:
            raise Violation("wrong page", "Back after paying does not lead to the receipt")

    def _clicks(self):
        double = self.random.random() < 0.25
        self.events += ["double clicks"] * double
        return 1 + double

    def _together(self, pages, form):
        if len(pages) == 1:
            return {self._follow("POST", pages[0].path, form)}
        with ThreadPoolExecutor(len(pages)) as tabs:
            return set(tabs.map(lambda page: self._follow("POST", page.path, form), pages))

    def _arrive(self, page):
        self.pages.append(page)
        self._look(page)
        return page

    def _look(self, page):
        shown, expected = self._get(page.path), self._heading(page.step, page.prices)
        if shown.title != expected:
            raise Violation("wrong page", f"{shown.title!r} instead of {expected!r}")
        return shown

    def _heading(self, step, prices):
        return " ".join([f"order-{self.order}", step, *map(str, prices)])

    def _get(self, path):
        return Page(self.client, self._expect(200, "GET", path))

    def _follow(self, method, path, form=None):
        return self._expect(303, method, path, form).headers["location"]

    def _expect(self, status, method, path, form=None):
        response = self._send(method, path, form)
        if response.status_code != status:
            kind = "lost page" if response.status_code in (404, 410) else "wrong status"
            raise Violation(kind, f"{response.status_code} instead of {status} for {method} {path}")
        return response

    def _send(self, method, path, form=None):
        """Each request, and each retry, goes to a worker picked at random."""
        while time.monotonic() < self.deadline:
            self.events.append("requests")
            try:
                response = self.client.request(method, self.balancer.choice(self.workers) + path, data=form)
            except httpx2.ConnectError:
                self.events.append("refused")
            except httpx2.TransportError:
                self.events.append("cut off")
            else:
                if strangers := set(re.findall(r"\border-(\d+) ", response.text)) - {str(self.order)}:
                    raise Violation("another's data", f"a page shows order {strangers.pop()}")
                if response.status_code != 503:
                    return response
                self.events.append("503s")
            time.sleep(0.03)
        raise Violation("out of time", f"{method} {path}")
