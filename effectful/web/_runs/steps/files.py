"""Which uploads a step stores, keeps and deletes.

A file that was part of an accepted answer stays until the run expires, because a branch in another tab may still
use it. One that came with a refused attempt is a draft: it spares the user from choosing it again, and the next
attempt at that page deletes it unless it is kept.
"""

from collections.abc import AsyncIterator, Container

from ..errors import Expired
from ..questions import KEPT, Answers, Submission
from ..spools import CHUNK, Spool
from ..storage.records import File
from ..storage.run import StoredRun, chunk_key
from ..storage.status import Status
from ..uploads import Upload


class Files:
    def __init__(self, run: StoredRun, submission: Submission | None) -> None:
        self._run = run
        self._pages: set[str] = set()
        self._wanted: dict[str, File] = {}
        self._sent: set[str] = set()
        self._copies: list[Spool] = []
        run.unsaved_files = dict(submission.files) if submission else {}

    async def with_kept(self, submitted: Answers) -> Answers:
        """The submitted answers, with the files that are kept from an earlier attempt."""
        answers = dict(submitted)
        for name, values in submitted.items():
            field = name.removesuffix(KEPT)
            if field != name and not any(isinstance(value, Upload) for value in answers.get(field, ())):
                kept = [await self._kept(key) for key in dict.fromkeys(values) if isinstance(key, str)]
                answers[field] = [upload for upload in kept if upload]
        return answers

    async def _kept(self, key: str) -> Upload | None:
        run = self._run
        if key not in run.status.files:
            return None
        file = File(*run.status.files[key])
        if file.draft_of is not None:  # an attempt in another tab may delete it, and then this step stores it again
            self._copies.append(copy := Spool())
            try:
                async for chunk in run.file(key, file.size):
                    await copy.add(chunk)
            except Expired:
                return None
            run.unsaved_files[key] = copy
        return Upload(key, file.filename, file.content_type, file.size)

    def accept(self, answers: Answers, page: str) -> Answers:
        self._want(answers, page, None)
        return answers

    def draft(self, answers: Answers, page: str, *, refused: Container[str] = ()) -> Answers:
        """The answers without the files that were themselves refused."""
        kept = {
            name: [value for value in values if isinstance(value, str) or name not in refused]
            for name, values in answers.items()
        }
        self._want(kept, page, page)
        return kept

    def _want(self, answers: Answers, page: str, draft_of: str | None) -> None:
        self._pages.add(page)
        for values in answers.values():
            for value in values:
                if isinstance(value, Upload):
                    self._wanted[value.key] = File(value.filename, value.content_type, value.size, draft_of)

    def unsent(self) -> list[str]:
        return [key for key in self._wanted if key not in self._run.status.files and key not in self._sent]

    async def records(self, key: str) -> AsyncIterator[tuple[str, bytes]]:
        self._sent.add(key)
        number = 0
        async for chunk in self._run.file(key, self._wanted[key].size or 1):
            yield (record := chunk_key(key, number)), self._run.seal(record, chunk)
            number += 1

    def apply(self, status: Status) -> dict[str, None]:
        """Make these changes to the status, and return the records to delete."""
        if not self._pages or not (self._wanted or status.files):
            return {}
        files, size, deleted = dict(status.files), status.size, dict[str, None]()
        for key, fields in status.files.items():
            if (file := File(*fields)).draft_of in self._pages and key not in self._wanted:
                deleted |= dict.fromkeys(chunk_key(key, number) for number in range(file.size // CHUNK + 1))
                size -= file.size
                del files[key]
        for key, file in self._wanted.items():
            if key not in files:
                size += file.size
            elif File(*files[key]).draft_of is None:
                continue
            files[key] = (file.filename, file.content_type, file.size, file.draft_of)
        status.files, status.size = files, size
        return deleted

    def close(self) -> None:
        for copy in self._copies:
            copy.close()
        self._run.unsaved_files = {}
