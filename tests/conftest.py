"""Fixtures for every layer. The servers are shared: a test that stops or freezes one starts its own."""

import re

import pytest

from tests.support.servers import PostgresServer, RedisCluster, RedisServer

_ONCE = re.compile(
    r"tests/(deploy/|demo/|operations/(?!test_check)|test_(benchmarks|docs)|control/test_scale"
    r"|web/test_(deploys|released_runs|workers))"
)
_SERVERS = re.compile(r"postgres|redis|cluster|pgbouncer")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long trials")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Give the markers of pyproject.toml to the tests whose place, fixtures or parameters show what they need."""
    for item in items:
        if _ONCE.match(item.nodeid) or "chromium" in item.fixturenames:
            item.add_marker("once")
        if any(map(_SERVERS.search, [*item.fixturenames, item.callspec.id if hasattr(item, "callspec") else ""])):
            item.add_marker("servers")
    if not config.getoption("long"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.fixture(scope="session")
def postgres_server():
    with PostgresServer() as server:
        yield server


@pytest.fixture(scope="session")
def redis_server():
    with RedisServer() as server:
        yield server


@pytest.fixture(scope="session")
def redis_cluster():
    with RedisCluster() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgres", "redis"])
def store_url(request, tmp_path):
    """An empty store of each durable kind. Indirect parameters can also ask for "cluster" or "memory"."""
    if request.param == "memory":
        return "memory://"
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    fixture = {"postgres": "postgres_server", "redis": "redis_server", "cluster": "redis_cluster"}
    return request.getfixturevalue(fixture.get(request.param, request.param)).empty_url()
