"""Serving flows to a test: in this process, or from two real workers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.testclient import TestClient

from effectful.stores import MemoryStore
from tests.support.web import Page, Site

SECRET = "a secret for the web tests only"
CLAIM = 1.5


def session_user(request):
    return request.session.get("user")


async def pass_through(request, call_next):
    return await call_next(request)


class WatchedStore(MemoryStore):
    """Keeps a list of the writes that succeeded, and what they have left."""

    def __init__(self):
        super().__init__()
        self.writes, self.contents = [], {}

    async def write(self, run, version, records, **options):
        if written := await super().write(run, version, records, **options):
            self.writes.append(options)
            merged = self.contents | {(run, key): value for key, value in records.items()}
            self.contents = {key: value for key, value in merged.items() if value is not None}
        return written

    @property
    def size(self):
        return sum(map(len, self.contents.values()))


class Host(TestClient):
    """A browser for an app in this process. It is shown a 500 where the app raises."""

    def __init__(self, app, **options):
        super().__init__(app, **{"raise_server_exceptions": False} | options)

    def stranger(self):
        """Another browser, on the same event loop."""
        other = Host(self.app, base_url=str(self.base_url))
        other.portal = self.portal
        return other

    def twin(self):
        """This browser as it is now. What is sent to the twin is lost to this one, as a cancelled response is."""
        other = self.stranger()
        other.cookies.update(self.cookies)
        return other


class Workers(NamedTuple):
    one: Site
    other: Site


@contextmanager
def two_workers(folder, app="tests.web.site:app", **env):
    """They start together, and share a folder. Browsers send both the same cookies, since ports do not count."""
    workers = Workers(*(Site(app, folder, env=env) for _ in range(2)))
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        for worker in workers:
            stack.callback(worker.kill)
        list(pool.map(Site.start, workers))
        (folder / "provider").write_text(workers.other.url.replace("127.0.0.1", "localhost"))
        yield workers


def post_to(worker, page, **fields):
    """Submit a page to that worker, whichever one it came from."""
    return Page(page.client, page.client.post(worker.url + page.forms[0], data=fields))


def path_of(page):
    return urlsplit(page.url).path
