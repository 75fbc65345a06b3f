"""The real nginx configuration, in front of two real workers on PostgreSQL."""

import base64
import re
import secrets
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from effectful.web import Limits
from tests.support.servers import free_port, wait_until
from tests.support.web import browser, visit

from .proxy import Replica, name_server, nginx
from .shopping import fill_order


@pytest.fixture(scope="module")
def deployment(postgres_server):
    env = {"EFFECTFUL_STORE": postgres_server.empty_url(), "EFFECTFUL_SECRET": "5e" * 32, "FORWARDED_ALLOW_IPS": "*"}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # nginx's workers cannot enter pytest's
        port, names = free_port(), stack.enter_context(name_server())
        replicas = [Replica(host, port, folder, env) for host in ("127.0.0.2", "127.0.0.3")]
        for replica in replicas:
            stack.callback(replica.kill)
        names.hosts = [replica.host for replica in replicas]
        url = stack.enter_context(nginx(folder, names, port))
        yield SimpleNamespace(url=url, folder=folder, names=names, replicas=replicas)


@pytest.fixture
def client(deployment):
    """Whatever an earlier test did, both replicas are running and `/held` holds."""
    stopped = [replica for replica in deployment.replicas if not replica._listens()]
    with ThreadPoolExecutor() as threads:
        list(threads.map(Replica.restart, stopped))
    for name in ("held", "release"):
        (deployment.folder / name).unlink(missing_ok=True)
    with browser(deployment.url, timeout=15) as client:
        yield client


def holder(deployment):
    """The replica that is running the held step, once one is."""
    held = deployment.folder / "held"
    wait_until(lambda: held.exists() and held.read_text(), "the step to start")
    return next(replica for replica in deployment.replicas if replica.process.pid == int(held.read_text()))


def workers(client):
    return {client.get("/seen").json()["worker"] for _ in range(30)}


@pytest.mark.long
def test_one_browser_is_served_by_both_replicas(client):
    visit(client, "/checkout")
    assert workers(client) == {"127.0.0.2", "127.0.0.3"}


def test_workers_see_the_public_host_port_scheme_and_client(deployment, client):
    seen = client.get("/seen", headers={"X-Forwarded-For": "192.0.2.1"}).json()
    assert (seen["url"], seen["client"]) == (f"{deployment.url}/seen", "127.0.0.1")

    public = {"Host": "shop.example:8443", "X-Forwarded-Proto": "https"}
    assert client.get("/seen", headers=public).json()["url"] == "https://shop.example:8443/seen"
    assert "Secure" in client.get("/checkout", headers=public, follow_redirects=False).headers["set-cookie"]

    client.headers["Origin"] = deployment.url
    assert visit(client, "/checkout").submit().title == "Choose a tea"


def test_nginx_passes_the_largest_submission_that_the_app_takes_and_no_more(client):
    limits = Limits()
    page = visit(client, "/signup").submit(username="buyer", email="buyer@example.com", password="long enough")
    picture = {"picture": ("me.png", b"\x89PNG".ljust(limits.upload_size))}

    largest = page.submit(files=picture, padding="x" * (limits.body_size - 1000))
    assert "That file is larger than 1 MB." in largest.text  # the demo's own check, so the flow has seen it
    beyond = page.submit(files=picture, padding="x" * limits.body_size)
    assert (beyond.status, beyond.html) == (413, "That is too large to send. Go back and choose a smaller file.\n")
    assert page.submit(files={"picture": ("me.png", b"\x89PNG")}).title == "Check your mail"


def test_a_long_form_post_to_the_callback_resumes(deployment, client):
    state, token = client.get("/sign-in").json(), secrets.token_urlsafe(3840)
    with browser(deployment.url, follow_redirects=False) as without_cookies:  # as a POST from another site is
        posted = without_cookies.post("/returned", data={"state": state, "id_token": token})
    assert client.get(posted.next_request.url).json() == token


def test_the_waiting_pages_refresh_leads_on_when_the_payment_has_come(client):
    review = visit(client, "/book").choose("A1").submit(name="A Guest")
    payment = review.submit()
    refresh = review.reload().response.headers["refresh"].partition("url=")[2]
    assert client.get(refresh.replace("=0", "=ask")).status_code == 204
    payment.choose("paid")
    wait_until(lambda: visit(client, refresh).title == "Your ticket for A1", "the ticket")


def test_an_upload_arrives_whole(client):
    picture = b"\x89PNG" + secrets.token_bytes(1_000_000)
    page = visit(client, "/signup").submit(username="buyer", email="buyer@example.com", password="long enough")
    link = page.submit(files={"picture": ("me.png", picture)}).attributes["confirm"]["href"]
    assert base64.b64encode(picture).decode() in visit(client, link).submit().html


@pytest.mark.long
def test_nginx_follows_the_name_to_other_replicas_without_a_reload(deployment, client):
    listed = deployment.names.hosts
    try:
        deployment.names.hosts = listed[:1]
        wait_until(lambda: workers(client) == set(listed[:1]), "nginx to drop a replica", 10)
    finally:
        deployment.names.hosts = listed
    wait_until(lambda: workers(client) == set(listed), "nginx to find a replica", 10)


def test_output_arrives_while_its_step_runs_and_sigterm_lets_the_step_finish(deployment, client):
    with client.stream("POST", visit(client, "/held").forms[0], data={"choice": "Stream"}) as response:
        chunks = response.iter_text()
        assert next(chunks) == "<p>Working</p>"

        replica = holder(deployment)
        replica.process.send_signal(signal.SIGTERM)
        wait_until(lambda: not replica._listens(), "the replica to refuse connections")
        (deployment.folder / "release").touch()
        assert "".join(chunks).endswith("<h1>Finished</h1>")
    replica.process.wait(15)


@pytest.mark.long
def test_a_checkout_finishes_although_a_worker_is_killed_and_no_address_is_logged(deployment, client):
    order = fill_order(client)
    with ThreadPoolExecutor(1) as thread:
        interrupted = thread.submit(visit(client, "/held").choose, "Be silent")
        holder(deployment).kill()
        (deployment.folder / "release").touch()
        assert interrupted.result().status == 502  # it had reached a worker, so nginx does not send it again

    # The dead replica is still listed, and about half of these try it first.
    receipts = [order.choose("Pay") for _ in range(20)]
    assert {page.status for page in receipts} == {200}
    assert {(page.title, page.ids["total"], page.url) for page in receipts} == {
        ("Thank you", "€17.90", receipts[0].url)
    }

    client.get("/callback", params={"state": order.url}, headers={"Referer": order.url})
    log = deployment.folder / "nginx.log"
    wait_until(lambda: "/callback" in log.read_text(), "nginx to log the request")
    assert re.search(r'"POST /checkout/-/\.\.\." 303 .* "502, 303"', log.read_text())
    for file in deployment.folder.glob("*.log"):
        assert not re.search(r"[\w-]{31}\.[\w-]{43}", file.read_text())
