"""Fixtures for every layer. The servers are shared: a test that stops or freezes one starts its own."""

import pytest

from tests.support.servers import PostgresServer, RedisCluster, RedisServer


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
