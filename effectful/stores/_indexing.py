"""Finding runs by a due time or a label. Both are written with the run, in its one atomic write."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from ._protocol import Claim, Snapshot, Store


class Due(NamedTuple):
    """A run needs a worker of `queue`, from `seconds` after the write on."""

    queue: str
    seconds: float


class Index(NamedTuple):
    """How a run is to be found from now on. Queues and labels are ASCII strings of up to 40 characters."""

    due: Due | None
    """None if it needs nobody."""
    labels: Collection[str] | None = None
    """All that it has. None leaves them as they are."""


class Taken(NamedTuple):
    run: str
    snapshot: Snapshot
    abandoned: bool
    """The claim was somebody else's, who let it lapse and did not give it up."""


class IndexedStore(Store, Protocol):
    """`delete` also removes a run's due time and labels."""

    async def write(
        self,
        run: str,
        version: int,
        records: Mapping[str, bytes | None],
        *,
        keep: float,
        claim: Claim | None = None,
        release: bool = False,
        durable: bool = False,
        index: Index | None = None,
    ) -> bool:
        """As in `Store`. Without `index`, the due time and the labels stay as they are."""

    async def take(
        self,
        queue: str,
        key: str,
        holder: str,
        seconds: float,
        keys: Sequence[str],
        *,
        limit: int,
        skip: Collection[str] = (),
    ) -> list[Taken]:
        """Claim `key` for `seconds` in up to `limit` runs that are due, the earliest first, and read their `keys`.

        Runs that have expired, are in `skip`, or in which somebody has that claim, are passed over. Neither the version
        nor the due time changes, so a run is taken again if its claim ends before a write has put it off.
        """

    async def find(self, labels: Collection[str], *, limit: int, before: str | None = None) -> list[str]:
        """The greatest ids, below `before`, of the runs that have any of the labels. Expired runs count.

        The result is in descending order, and has fewer than `limit` only if there are no more. It includes every run
        whose write of the label had returned before the call.
        """

    async def wake(self, labels: Collection[str], queue: str) -> int:
        """Make each live run that has any of the labels due now in `queue`, and add 1 to its version. Returns how many.

        So a write that was prepared before this fails. A run that is already due keeps its place. No later write
        outlasts it in a crash. It is atomic for each run, though not for all together.
        """
