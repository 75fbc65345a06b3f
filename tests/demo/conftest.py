import pytest

from tests.support.web import Site, browser


@pytest.fixture(scope="package")
def demo(tmp_path_factory):
    with Site("webapp_demo.app:app", tmp_path_factory.mktemp("demo")) as site:
        yield site


@pytest.fixture
def client(demo):
    with browser(demo.url) as client:
        yield client


@pytest.fixture(scope="package")
def hurried(tmp_path_factory):
    """Two workers on one port, whose seats and managers get five seconds."""
    folder = tmp_path_factory.mktemp("hurried")
    with Site("webapp_demo.app:app", folder, env={"DEMO_SECONDS": "5"}, options=["--workers", "2"]) as site:
        yield site
