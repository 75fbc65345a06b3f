import sqlite3
from contextlib import closing

import pytest

from tests.support.servers import wait_until
from tests.support.web import Page, browser, visit

from .test_checkout import change

pytestmark = pytest.mark.once


def rows(site, query, *values):
    with closing(sqlite3.connect(site.folder / "demo.sqlite3", timeout=30)) as database:
        return database.execute(query, values).fetchall()


def state(site, payment):
    return rows(site, "SELECT state FROM payments WHERE key = ?", payment.url.split("/")[4])[0][0]


def guests(site, seat):
    return [guest for (guest,) in rows(site, "SELECT guest FROM seats WHERE seat = ?", seat)]


def to_payment(client, seat):
    review = visit(client, "/book").choose(seat).submit(name="A <b>Guest</b>")
    payment = review.submit()
    assert payment.title == "Payment site"
    return review, payment


def shows(page, title):
    wait_until(lambda: page.reload().title == title, title)
    return page.reload()


@pytest.mark.long
def test_a_seat_is_sold_across_a_restart_and_is_not_offered_again(demo, client):
    review, payment = to_payment(client, "A1")
    demo.restart()
    payment.choose("paid")
    assert "A <b>Guest</b>" in shows(review, "Your ticket for A1").text
    assert (guests(demo, "A1"), state(demo, payment)) == (["A <b>Guest</b>"], "paid")
    assert 'value="A1"' not in visit(client, "/book").html


def test_the_slower_of_two_buyers_picks_again(demo, client):
    seats = visit(client, "/book")
    with browser(demo.url) as other:
        visit(other, "/book").choose("A2")
    again = seats.choose("A2")
    assert "Somebody else has just taken A2." in again.text
    assert 'value="A2"' not in again.html


def test_a_payment_after_cancel_is_refunded(demo, client):
    review, payment = to_payment(client, "A3")
    waiting = review.reload()
    cancelled = Page(client, client.post(waiting.forms[-1], data={"_button": "Cancel"}))
    assert (cancelled.title, guests(demo, "A3")) == ("Your seat has been released", [])
    payment.choose("paid")
    shows(review, "Refunded")
    assert (state(demo, payment), guests(demo, "A3")) == ("refunded", [])


@pytest.mark.long
def test_a_payment_after_the_deadline_is_refunded(hurried):
    with browser(hurried.url) as client:
        review, payment = to_payment(client, "A1")
        wait_until(lambda: not guests(hurried, "A1"), "the seat to be released")
        payment.choose("paid")
        shows(review, "Refunded")
    assert (state(hurried, payment), guests(hurried, "A1")) == ("refunded", [])


def test_a_declined_payment_releases_the_seat_and_a_made_up_webhook_does_nothing(demo, client):
    review, payment = to_payment(client, "A4")
    assert client.post("/webhooks/payments", params={"key": payment.url.split("/")[4]}).status_code == 404
    payment.choose("declined")
    assert "You have not been charged." in shows(review, "Your seat has been released").text
    wait_until(lambda: not guests(demo, "A4"), "the seat to be released")


def test_changing_the_seat_at_the_review_gives_up_the_first(demo, client):
    review = visit(client, "/book").choose("B2").submit(name="A Guest")
    review = change(review, "Pick a seat").choose("B3")
    assert (review.title, "Row B, seat 3" in review.text) == ("Check your answers", True)
    assert (guests(demo, "B2"), guests(demo, "B3")) == ([], [None])
