"""The Compose files, as Compose itself reads them. That takes no engine."""

import json
import socket
import subprocess
from contextlib import suppress
from urllib.parse import urlsplit

import pytest

from effectful.stores import PostgresStore, RedisStore, open_store
from tests.support.servers import RedisServer, wait_until
from tests.support.web import Site, browser

from .shopping import fill_order
from .tools import DEPLOY, image_command, program

SECRETS = {"EFFECTFUL_SECRET": "5e" * 32, "STORE_PASSWORD": "9a" * 32}
FILES = ["compose.yaml", "compose.redis.yaml"]


@pytest.fixture
def compose(tmp_path):
    """Reads a file with the given variables, and none of the developer's own."""

    def read(file, variables):
        (tmp_path / "env").write_text("".join(f"{name}={value}\n" for name, value in variables.items()))
        options = ["--env-file", tmp_path / "env", "--file", DEPLOY / file]
        return subprocess.run(
            [program("docker-compose"), *options, "config", "--format=json"],
            env={"HOME": str(tmp_path), "DOCKER_HOST": f"unix://{tmp_path}/none"},
            capture_output=True,
            text=True,
        )

    return read


def services(result):
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)["services"]


@pytest.mark.parametrize(
    ("file", "kind", "password"),
    [(FILES[0], PostgresStore, "POSTGRES_PASSWORD"), (FILES[1], RedisStore, "REDISCLI_AUTH")],
)
def test_only_nginx_is_published_and_two_replicas_share_a_store_on_a_volume(compose, file, kind, password):
    found = services(compose(file, SECRETS))
    app, url = found["app"], found["app"]["environment"]["EFFECTFUL_STORE"]
    store = urlsplit(url)
    assert set(found) == {"nginx", "app", store.hostname}
    assert [name for name, service in found.items() if "ports" in service] == ["nginx"]
    assert found["nginx"]["volumes"][0]["source"] == str(DEPLOY.resolve() / "nginx.conf")

    assert app["deploy"]["replicas"] == 2
    assert app["environment"]["EFFECTFUL_SECRET"] == SECRETS["EFFECTFUL_SECRET"]
    assert app["depends_on"][store.hostname]["condition"] == "service_healthy"
    command = image_command()
    assert int(app["stop_grace_period"].rstrip("s")) > int(command[command.index("--timeout-graceful-shutdown") + 1])

    assert isinstance(open_store(url), kind)
    assert store.password == found[store.hostname]["environment"][password] == SECRETS["STORE_PASSWORD"]
    assert [volume["type"] for volume in found[store.hostname]["volumes"]] == ["volume"]


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("name", SECRETS)
def test_it_refuses_a_missing_or_empty_secret(compose, file, name):
    for variables in ({other: SECRETS[other] for other in SECRETS.keys() - {name}}, SECRETS | {name: ""}):
        result = compose(file, variables)
        assert result.returncode != 0
        assert f"required variable {name} is missing" in result.stderr


@pytest.mark.long
def test_a_paid_order_survives_a_kill_of_redis_with_the_variants_settings(compose, tmp_path):
    found = services(compose("compose.redis.yaml", SECRETS))
    words = found["redis"]["command"][1:]
    settings = {name.removeprefix("--"): value for name, value in zip(words[::2], words[1::2], strict=True)}
    needed = {
        "appendonly": "yes",
        "appendfsync": "always",
        "no-appendfsync-on-rewrite": "no",
        "maxmemory-policy": "noeviction",
    }
    assert needed.items() <= settings.items()

    with RedisWithPassword(**settings) as redis:
        env = found["app"]["environment"]
        env["EFFECTFUL_STORE"] = env["EFFECTFUL_STORE"].replace("@redis/", f"@127.0.0.1:{redis.port}/")
        with Site("webapp_demo.app:app", tmp_path, env=env) as site, browser(site.url) as client:
            order = fill_order(client)
            receipt = order.choose("Pay")
            redis.kill()
            redis.start()
            wait_until(lambda: client.get("/healthz").status_code == 200, "the store to reconnect")
            assert order.choose("Pay").ids["reference"] == receipt.ids["reference"]


class RedisWithPassword(RedisServer):
    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
