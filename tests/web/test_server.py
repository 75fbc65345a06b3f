"""Real workers with a `Flows()` that has no arguments: streaming, OAuth, restarts and a proxy's prefix."""

import contextlib
import socket
import sqlite3
import stat

import httpx2
import pytest

from tests.support.web import Page, Site, browser, visit

from .hosts import path_of, post_to, two_workers
from .journal import Journal


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("server")) as workers:
        yield workers


@pytest.fixture
def client(workers, journal):
    with browser(workers.one.url) as client:
        yield client


@pytest.mark.long
def test_workers_that_start_together_agree_on_a_private_secret(workers, meanwhile):
    with browser(workers.one.url) as one, browser(workers.other.url) as other:
        pages = [each.result() for each in [meanwhile(visit, client, "/counter") for client in (one, other)]]
        for worker, page in zip(reversed(workers), pages, strict=True):
            assert post_to(worker, page, choice="More").title == "Count 1"
    (secret,) = workers.one.folder.glob("effectful.sqlite3*secret*")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600


@pytest.mark.parametrize("path", ["/report", "/wrapped/report"])
def test_output_arrives_before_the_step_ends_and_the_next_page_follows(client, journal, path):
    page = visit(client, path)
    with journal.holding("working"):
        response = client.send(client.build_request("POST", page.url, data={"choice": "Run"}), stream=True)
        parts, text = response.iter_text(), ""
        while "Working" not in text:
            text += next(parts)
        assert journal("worked") == []
    text += "".join(parts)
    assert text.index("Working") < text.index("Worked") < text.index("<h1>Result</h1>")
    repeat = page.choose("Run")
    assert (repeat.title, "Working" in repeat.text, journal("worked")) == ("Result", False, ["worked"])


@pytest.mark.parametrize("path", ["/report", "/wrapped/report"])
def test_a_step_goes_on_writing_after_its_client_has_left(client, journal, path):
    page = visit(client, path)
    with journal.holding("working"), client.stream("POST", page.url, data={"choice": "Run"}):
        journal.wait_for("working")
    assert page.choose("Run").choose("Finish").title == "Finished"
    assert journal("work") == ["working", "worked"]


def test_half_a_submission_runs_nothing(workers, client, journal):
    page = visit(client, "/auction")
    head = [f"POST {path_of(page)} HTTP/1.1", "Host: x", f"Cookie: effectful={client.cookies['effectful']}"]
    head += ["Content-Type: application/x-www-form-urlencoded", "Content-Length: 10"]
    with socket.create_connection(("127.0.0.1", workers.one.port)) as connection:
        connection.sendall("\r\n".join([*head, "", "amount=2"]).encode())
    assert page.submit(amount="250").title == "Confirm 250"
    assert journal("bid") == ["bid 250"]
    assert "Traceback" not in workers.one.log.read_text()


@pytest.mark.long
def test_oauth_works_in_two_tabs_and_across_a_restart(workers, client):
    forms = [visit(client, f"/connect/{mode}") for mode in ("query", "form_post")]
    tabs = [(form.submit(name=label), label) for form in forms for label in ("Work", "Home")]
    assert {tab.title for tab, _ in tabs} == {"Provider"}
    workers.one.restart()
    for number, (tab, label) in reversed(list(enumerate(tabs))):
        page = tab.submit(user=f"user{number}")
        if page.title == "Returning":
            with browser(workers.one.url, follow_redirects=False) as without_cookies:  # as SameSite=Lax has it
                posted = without_cookies.post(page.forms[0], data=page.inputs)
            assert "set-cookie" not in posted.headers
            page = visit(client, posted.next_request.url)
        assert page.title == f"{label} is user{number}"
        assert "code=" not in page.url
        callback = next(each.url for each in page.response.history if each.url.path == "/callback")
        assert visit(client, callback).url == page.url  # though the provider takes a code only once
        assert page.choose("Finish").title == f"Connected user{number}"


class Stripping(httpx2.HTTPTransport):
    """Does what a proxy does that serves the site under /shop."""

    def handle_request(self, request):
        assert request.url.path.startswith("/shop/")
        url = request.url.copy_with(path=request.url.path.removeprefix("/shop"))
        return super().handle_request(
            httpx2.Request(request.method, url, headers=request.headers, stream=request.stream)
        )


@pytest.mark.long
def test_behind_a_proxy_every_address_has_the_root_path(tmp_path):
    journal = Journal(tmp_path)
    with (
        Site("tests.web.site:app", tmp_path, options=["--root-path", "/shop"]) as site,
        browser(site.url, transport=Stripping(verify=False)) as client,
    ):
        page = visit(client, "/shop/invitation").submit(name="Ann")
        link = journal("link")[0].split()[1]
        assert link.startswith(f"{site.url}/shop/invitation/")
        assert visit(client, link).submit().choose("Join").title == "Welcome Ann"
        assert 'href="/shop/invitation"' in Page(client, client.get(page.url[:-1])).html


def test_while_a_step_waits_for_the_database_lock_its_worker_goes_on_serving(workers, client, journal, meanwhile):
    with contextlib.closing(sqlite3.connect(workers.one.folder / "effectful.sqlite3")) as database:
        confirm = visit(client, "/auction").submit(amount="5")
        with journal.holding("charging"):
            click = meanwhile(confirm.choose, "Pay")
            journal.wait_for("charging")
            database.execute("BEGIN IMMEDIATE")
        journal.wait_for("finally")
        assert (visit(client, "/authorize").title, confirm.reload().title) == ("Provider", "Not finished yet")
        assert not click.done()
        database.rollback()
    assert click.result().title == "Paid 5"
    journal.wait_for("mail")
