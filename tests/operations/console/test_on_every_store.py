"""The lists and the tallies, on the stores' own clocks."""

import pytest

from effectful.web import Limits
from effectful.web._console import listing
from tests.support.servers import wait_until
from tests.support.web import visit

from ..helpers import run_of
from .test_finding import departures

pytestmark = pytest.mark.once


@pytest.mark.long
@pytest.mark.parametrize("name", [None, "west"])
def test_runs_are_paged_and_departures_counted(store_url, open_desk, monkeypatch, name):
    monkeypatch.setattr(listing, "SIZE", 2)
    desk = open_desk(store=store_url, name=name, limits=Limits(attempts=1))
    stuck = desk.paid(0, down="printer")
    begun = [run_of(desk.begun(order).url) for order in (1, 2, 3)]
    assert desk.found() == desk.found(flow="book") == [stuck, *begun[::-1]]

    hurried = open_desk(store=store_url, name=name, limits=Limits(unanswered=0.3))
    for _ in range(3):
        visit(hurried.visitor(), "/party")

    def counted():
        hurried.call(hurried.flows.sweep)
        return departures(desk, "party")

    wait_until(lambda: counted() == {("Party", "unanswered"): 3}, "the runs to expire")
