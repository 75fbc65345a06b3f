"""A run's page, and Retry, Cancel and Erase."""

import re

import pytest

from tests.support.servers import wait_until
from tests.support.web import visit

from ..helpers import run_of, runs
from . import theatre
from .conftest import listed, words


def audit(caplog):
    return [each.getMessage() for each in caplog.records if each.name == "effectful.console"]


def keys_in(page):
    return re.findall(r'name="key" value="([^"]+)"', page.html)


def test_a_runs_page_says_what_it_waits_for_and_holds(desk):
    page = desk.get(f"/runs/{desk.paying(7, user='ann')}")
    for fact in ("order:7", "User ann", "The event paid:…", "One, to be released by release()", "Expires in 7 days"):
        assert fact in words(page)
    assert re.findall(r'<li class="(\w+)">', page.html) == ["page", "page", "commit", "wait"]
    assert ("may have paid" in page.text, ">Retry<" in page.html) == (True, False)
    timed = run_of(visit(desk.visitor(), "/quiz").choose("Teal").url)
    assert "Waits for Its visitor Deadline in 10 minutes" in words(desk.get(f"/runs/{timed}"))


def test_retry_says_whether_it_has_helped_and_is_logged(desk, caplog):
    run = desk.paid(1, down="printer")
    assert "The step after its event failed 2 times." in desk.get(f"/runs/{run}").text
    assert "still in trouble" in desk.post(f"/runs/{run}/retry").text
    theatre.DOWN.clear()
    page = desk.post(f"/runs/{run}/retry", {"Sec-Fetch-Site": "same-origin"})
    assert "no longer in trouble. book finished" in words(page)
    assert "nothing to do" in desk.post(f"/runs/{run}/retry").text
    assert theatre.DONE == ["ticket Ann", "release 1"]
    said = f"'sam' asked to retry flow /orders/{{order}}/book run {run}. It was tried again, and is "
    assert audit(caplog)[:2] == [said + "still in trouble.", said + "no longer in trouble."]


@pytest.mark.parametrize(("cookies", "who"), [({"user": "eve"}, "'eve'"), ({}, "'somebody at testclient'")])
def test_without_a_name_from_allow_the_log_has_the_user_or_the_address(open_desk, caplog, cookies, who):
    desk = open_desk(allow=lambda request: True)
    desk.staff.cookies.update(cookies)
    run = run_of(desk.begun(1).url)
    assert "has been cancelled" in desk.post(f"/runs/{run}/cancel").text
    assert (desk.state(run), audit(caplog)[0].partition(" asked")[0]) == (None, who)
    assert desk.get(f"/runs/{run}").status == desk.post(f"/runs/{run}/cancel").status == 404


@pytest.mark.parametrize("action", ["cancel", "erase"])
def test_a_run_that_may_have_been_paid_needs_its_key(desk, caplog, action):
    page = desk.begun(1).submit(name="Ann")
    path = f"/runs/{run_of(page.url)}/{action}"
    assert keys_in(desk.get(path)) == []
    page.choose("Pay")  # while staff read the question
    refusal = desk.post(path)
    (key,) = keys_in(refusal)
    assert (refusal.status, desk.post(path, key="another").status, theatre.DONE) == (409, 409, [])
    assert desk.post(path, key=key).status == 200
    assert (desk.state(run_of(page.url)), theatre.DONE) == (None, ["release 1"])
    assert [(key in each, "Nothing has been done" in each) for each in audit(caplog)] == [(0, 1), (0, 1), (1, 0)]


def test_a_parent_and_its_child_lead_to_each_other_and_are_erased_together(desk):
    parent = run_of(visit(desk.visitor("ann"), "/party").choose("Invite").url)
    wait_until(lambda: desk.found(user="friend", state="waiting"), "the child")
    (child,) = listed(desk.get(f"/runs/{parent}"))
    assert f"Parent party {parent}" in words(desk.get(f"/runs/{child}"))
    refusal = desk.post(f"/runs/{parent}/erase")
    assert (refusal.status, f"of the child {child}" in refusal.text, desk.state(child)) == (409, True, "waiting")
    assert "has been erased" in desk.post(f"/runs/{parent}/erase", key=keys_in(refusal)).text
    assert desk.call(runs, desk.flows._engine.store) == set()


@pytest.mark.parametrize("action", ["cancel", "erase"])
def test_a_run_whose_hold_cannot_be_released_is_kept(desk, action):
    run = run_of(desk.begun(1).submit(name="Ann").url)
    theatre.DOWN.add("release")
    assert "kept until its holds can be released" in desk.post(f"/runs/{run}/{action}").text
    wait_until(lambda: desk.state(run) == "stuck", "the last attempt")
    assert desk.found() == [run]
    theatre.DOWN.clear()
    assert "no longer in trouble" in desk.post(f"/runs/{run}/retry").text
    assert (desk.state(run), theatre.DONE) == (None, ["release 1"])


@pytest.mark.parametrize("action", ["cancel", "erase"])
def test_a_run_that_cannot_be_unwound_is_left_to_the_command(desk, monkeypatch, action):
    run = run_of(desk.begun(1).submit(name="Ann").url)
    monkeypatch.delattr(theatre, "Guest")
    refusal = desk.post(f"/runs/{run}/{action}")
    assert (refusal.status, f"effectful {action} --force" in refusal.text, desk.state(run)) == (409, True, "waiting")
    assert "<button" not in refusal.html
