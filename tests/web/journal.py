"""How flows tell a test what they did, and how a test holds a step still. Files do it, so it works across processes."""

import asyncio
import contextlib
import os
from pathlib import Path

from tests.support.servers import wait_until


def note(event):
    """Only where a test keeps a journal, so that a flow that runs in any other folder leaves no file there."""
    if os.path.exists("events"):
        with open("events", "a") as file:
            file.write(f"{event}\n")


async def gate(name):
    """Notes its name, waits while the test holds it, and raises once if the test has asked for that."""
    note(name)
    while Path(f"hold-{name}").exists():
        await asyncio.sleep(0.005)
    with contextlib.suppress(FileNotFoundError):
        Path(f"fail-{name}").unlink()
        raise ConnectionError(f"failed at {name}")


class Journal:
    """The test's side, for flows whose working directory is `folder`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        (self.folder / "events").write_text("")

    def __call__(self, start=""):
        return [event for event in (self.folder / "events").read_text().splitlines() if event.startswith(start)]

    def wait_for(self, start, times=1):
        wait_until(lambda: len(self(start)) >= times, f"the flow to reach {start}")

    @contextlib.contextmanager
    def holding(self, name):
        path = self.folder / f"hold-{name}"
        path.touch()
        try:
            yield
        finally:
            path.unlink()

    def fail(self, name):
        (self.folder / f"fail-{name}").touch()
