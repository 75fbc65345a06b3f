"""What a store must do.

A store keeps *runs*. A run is one visit to a flow: a bag of opaque records under one id, with a version
number, an expiry time and some claims. Each method is atomic, and every time is a duration that the store
measures on its own clock, so that workers never have to agree on what time it is.
"""

from collections.abc import AsyncGenerator, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from effectful import EffectError


class StoreUnavailable(EffectError):
    """The store is down, full or too slow. The operation may or may not have taken effect."""


class Snapshot(NamedTuple):
    """Some records of a run, as of one instant. A run that does not exist has version 0."""

    version: int
    expired: bool
    records: Sequence[bytes | None]


class Claim(NamedTuple):
    """The right of `holder` to do the piece of work named `key` in a run."""

    run: str
    key: str
    holder: str


class Store(Protocol):
    """Ids, keys and holders are ASCII strings of up to 100 characters. Any method may raise `StoreUnavailable`."""

    async def read(self, run: str, keys: Sequence[str]) -> Snapshot:
        """The records under `keys`, in order, with None for a missing one. Expired runs can be read."""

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
    ) -> bool:
        """Set `records` (None deletes one), add 1 to the version, and expire the run in `keep` seconds.

        Does nothing and returns False unless the run is at `version` (0 creates it), has not expired, and
        `claim`, if given, is still its holder's. With `release` the claim is given up in the same operation.
        The run is kept at least until every remaining claim on it lapses. A `durable` write survives power
        loss once it has returned True, and so does every earlier write to the run. `records` may be empty.
        """

    async def claim(self, claim: Claim, version: int, seconds: float, *, expired: bool = False) -> bool:
        """Take a claim for `seconds`, if nobody has it or it has lapsed. The version does not change.

        Fails unless the run exists, is at `version`, and has expired or not as `expired` says. A run that
        has not expired is kept at least until the claim lapses.
        """

    async def renew(self, claim: Claim, seconds: float) -> bool:
        """Let the claim lapse in `seconds` from now, keeping the run as `claim` does. Zero gives it up.

        A claim stays its holder's, even after it has lapsed, until it is given up or taken by another.
        Returns False, and changes nothing, if it is no longer the holder's.
        """

    async def delete(self, run: str) -> None:
        """Remove the run with its records and claims, if it exists."""

    def scan(self, *, expired: bool) -> AsyncGenerator[str, None]:
        """The ids of the runs that have expired, or of those that have not, fetched in bounded batches.

        The caller may delete runs as it goes, or stop early. Finding expired runs does not cost more as
        the number of live ones grows. If the store changes meanwhile an id may come twice, but no run that
        qualifies throughout is left out.
        """

    async def aclose(self) -> None:
        """Release connections. A later call opens them again."""


@runtime_checkable
class Notifying(Protocol):
    """A store that can also wake other workers. This only saves time: any notification may be lost."""

    async def notify(self, text: str) -> None:
        """Pass a short ASCII text to all who listen to this store now, in any process, this one included."""

    def listen(self) -> AsyncGenerator[str, None]:
        """The texts that are notified, on a connection that lasts until the generator is closed.

        Raises `StoreUnavailable` when the connection fails, and can then be called again. Ends if the server, as
        it is set up, cannot deliver notifications.
        """
