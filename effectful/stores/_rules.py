"""The protocol's rules for versions, expiry and claims, for the stores that apply them in Python."""

from dataclasses import dataclass, field

from ._protocol import Claim


def minute(time: float) -> int:
    """The number of the minute, by which runs are grouped for expiry."""
    return int(time // 60)


@dataclass(slots=True)
class RunState:
    """A run without its records. A method that returns False has changed nothing."""

    version: int = 0
    expires: float = 0.0
    claims: dict[str, tuple[str, float]] = field(default_factory=dict)  # key: (holder, when it lapses)

    def write(self, now: float, version: int, keep: float, claim: Claim | None, release: bool) -> bool:
        if self.version != version or (version and self.expires <= now):
            return False
        if claim is not None:
            if not self._held(claim):
                return False
            if release:
                del self.claims[claim.key]
        self.version += 1
        self.expires = now + keep
        for _, lapses in self.claims.values():
            self.expires = max(self.expires, lapses)
        return True

    def claim(self, now: float, claim: Claim, version: int, seconds: float, expired: bool) -> bool:
        if not version or self.version != version or (self.expires <= now) != expired:
            return False
        if claim.key in self.claims and self.claims[claim.key][1] > now:
            return False
        self._hold(now, claim, seconds)
        return True

    def renew(self, now: float, claim: Claim, seconds: float) -> bool:
        if not self._held(claim):
            return False
        if seconds > 0:
            self._hold(now, claim, seconds)
        else:
            del self.claims[claim.key]
        return True

    def anothers(self, claim: Claim) -> bool:
        """Whether somebody else has the claim, lapsed or not."""
        return claim.key in self.claims and not self._held(claim)

    def _held(self, claim: Claim) -> bool:
        return claim.key in self.claims and self.claims[claim.key][0] == claim.holder

    def _hold(self, now: float, claim: Claim, seconds: float) -> None:
        self.claims[claim.key] = (claim.holder, now + seconds)
        if now < self.expires < now + seconds:
            self.expires = now + seconds
