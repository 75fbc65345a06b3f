"""Workers of both releases, out of the repository's history, on a store that has an index."""

import subprocess
import sys
import textwrap
from contextlib import aclosing

import pytest

from effectful.stores import SQLiteStore
from effectful.stores._adapter import indexed
from effectful.stores._indexing import Due, Index
from tests.support.servers import need

from .helpers import LONG, ROOT, Released, output, scanned


@pytest.fixture(scope="module")
def run_released(tmp_path_factory):
    folders = {}

    def run(release, source, *args):
        if release not in folders:
            archive = subprocess.run(["git", "archive", release, "effectful"], cwd=ROOT, capture_output=True)
            need(archive.returncode == 0, f"this copy has no history with {release} in it")
            folders[release] = tmp_path_factory.mktemp(release)
            subprocess.run(["tar", "-x", "-C", folders[release]], input=archive.stdout, check=True)
        command, pipe = [sys.executable, "-c", textwrap.dedent(source), *map(str, args)], subprocess.PIPE
        with subprocess.Popen(command, cwd=folders[release], stdout=pipe, stderr=pipe, text=True) as process:
            output(process)

    return run


@pytest.mark.long
@pytest.mark.parametrize("release", ["5aba831", "b176056"])
async def test_they_start_write_and_delete(store, store_url, run_released, release):
    for run in "kept", "deleted", "replaced":
        await store.write(run, 0, {}, keep=LONG, index=Index(Due("q", 0), ["a"]))
    source = """
        import asyncio, sys
        from effectful.stores import open_store

        async def main():
            store = open_store(sys.argv[1], timeout=20)
            assert not hasattr(store, "take")
            assert await store.write("kept", 1, {"a": b"1"}, keep=3600)
            await store.delete("deleted")
            await store.delete("replaced")
            assert await store.write("replaced", 0, {}, keep=3600)
            await store.aclose()

        asyncio.run(main())
    """
    run_released(release, source, store_url)
    assert await store.find(["a"], limit=1) == ["kept"]
    assert await store.wake(["a"], "q") == 1
    assert await store.take("q", "step", "ann", LONG, ["a"], limit=5) == [("kept", (3, False, [b"1"]), False)]


@pytest.mark.long
async def test_the_adapters_entries_survive_their_sweeping(tmp_path, run_released):
    async with aclosing(SQLiteStore(tmp_path / "store.db")) as plain:
        store = indexed(Released(plain))
        await store.write("run", 0, {}, keep=LONG, index=Index(Due("q", 0), ["a"]))
        await store.write("~other", 0, {}, keep=0)
        source = """
            import asyncio, sys
            from effectful.web import Flows

            asyncio.run(Flows(store=sys.argv[1], secret="s" * 40).sweep())
        """
        run_released("b176056", source, f"sqlite:///{plain.path}")
        assert await scanned(store, expired=True) == []
        assert await store.find(["a"], limit=5) == ["run"]
        assert len(await store.take("q", "step", "ann", LONG, [], limit=5)) == 1
