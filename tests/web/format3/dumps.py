"""A store as JSON: each entry's version, expiry, records, due time and labels."""

import base64
from collections import defaultdict

from effectful.stores import MemoryStore
from effectful.stores._indexing import Due, Index


class DumpedStore(MemoryStore):
    def __init__(self, clock):
        super().__init__(clock=clock)
        self._now, self._keys = clock, defaultdict(set)
        self._known = defaultdict(lambda: {"until": None, "due": None, "labels": []})

    async def write(self, run, version, records, *, keep, index=None, **options):
        if written := await super().write(run, version, records, keep=keep, index=index, **options):
            self._keys[run] |= records.keys()
            self._known[run]["until"] = self._now() + keep
            if index:
                self._known[run]["due"] = index.due and [index.due.queue, self._now() + index.due.seconds]
            if index and index.labels is not None:
                self._known[run]["labels"] = sorted(index.labels)
        return written

    async def wake(self, labels, queue):
        for run in await self.find(labels, limit=1000):
            self._known[run]["due"] = [queue, self._now()]
        return await super().wake(labels, queue)

    async def delete(self, run):
        self._known.pop(run, None)
        await super().delete(run)

    async def dump(self):
        entries = {}
        for run, known in self._known.items():
            version, _, values = await self.read(run, keys := sorted(self._keys[run]))
            records = {key: base64.b64encode(value).decode() for key, value in zip(keys, values, strict=True) if value}
            entries[run] = {"version": version, **known, "records": records}
        return entries


async def restore(store, entries, now):
    for run, entry in entries.items():
        for version in range(entry["version"] - 1):
            assert await store.write(run, version, {}, keep=600)
        records = {key: base64.b64decode(text) for key, text in entry["records"].items()}
        due = entry["due"] and Due(entry["due"][0], max(entry["due"][1] - now, 0))
        keep, index = max(entry["until"] - now, 0), Index(due, entry["labels"])
        assert await store.write(run, entry["version"] - 1, records, keep=keep, index=index)
