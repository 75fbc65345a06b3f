import html
import re
import time
from functools import partial

import pytest

from tests.support.servers import wait_until
from tests.support.web import Page, visit
from tests.web.hosts import Host

from ..helpers import run_of
from . import theatre

CONSOLE = "/staff/console"


class Desk:
    """The theatre, with a member of staff at its console."""

    def __init__(self, staff):
        self.staff, self.flows = staff, staff.app.state.flows
        staff.cookies["staff"] = "sam"

    def call(self, function, *arguments, **options):
        return self.staff.portal.call(partial(function, *arguments, **options))

    def visitor(self, user=None):
        client = self.staff.stranger()
        client.cookies.update({"user": user} if user else {})
        return client

    def begun(self, order, user=None):
        return visit(self.visitor(user), f"/orders/{order}/book")

    def paying(self, order, guest="Ann", user=None):
        return run_of(self.begun(order, user).submit(name=guest).choose("Pay").url)

    def paid(self, order, guest="Ann", user=None, *, down=None):
        run = self.paying(order, guest, user)
        theatre.DOWN.update([down] if down else [])
        self.call(self.flows.send, f"paid:{guest}")
        wait_until(lambda: self.state(run) == ("stuck" if down else "finished"), "the step after the payment")
        return run

    def state(self, run):
        summary = self.call(self.flows._engine.summary, run)
        return summary and summary.state

    def get(self, path="/", **query):
        return Page(self.staff, self.staff.get(CONSOLE + path, params=query or None))

    def post(self, path, headers=None, **data):
        return Page(self.staff, self.staff.post(CONSOLE + path, data=data, headers=headers))

    def pages(self, **query):
        page = self.get(**query)
        while True:
            yield page
            if not (link := re.search(r'rel="next" href="([^"]*)"', page.html)):
                return
            page = visit(self.staff, link[1].replace("&amp;", "&"))

    def found(self, **query):
        return [run for page in self.pages(**query) for run in listed(page)]


def listed(page):
    return re.findall(r'<th scope="row"><a href="[^"]*/runs/([\w-]{22})"', page.html)


def words(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.html)).split())


@pytest.fixture
def open_desk():
    theatre.DOWN.clear()
    theatre.DONE.clear()
    hosts = []

    def opened(**options):
        hosts.append(Host(theatre.make(**options)).__enter__())
        return Desk(hosts[-1])

    yield opened
    for host in hosts:
        host.__exit__(None, None, None)


@pytest.fixture
def desk(open_desk):
    return open_desk()


@pytest.fixture
def later(monkeypatch):
    def advance(seconds):
        now = time.time
        monkeypatch.setattr(time, "time", lambda: now() + seconds)

    return advance
