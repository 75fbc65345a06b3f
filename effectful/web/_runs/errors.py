"""What the engine raises: into a flow, and at a caller that it refuses. A refusal's text is written for a visitor."""

from typing import Any

from effectful import EffectError
from effectful.stores import StoreUnavailable


class Pressed(EffectError):
    """The visitor pressed one of a page's `buttons`. `button` is its label, as the flow wrote it."""

    def __init__(self, button: str) -> None:
        super().__init__(button)
        self.button = button


class DeadlinePassed(EffectError, TimeoutError):
    """The time of a `deadline` block ran out while the flow was at a page or wait inside it."""


class Abandoned(EffectError):
    """The child that the flow waited for has expired or was cancelled. `child` is what `spawn` returned for it."""

    def __init__(self, child: Any) -> None:
        super().__init__(child)
        self.child = child

    def __str__(self) -> str:
        return f"the child run {self.child.id} has expired or was cancelled"


class Refusal(EffectError):
    """Each caller words these in its own way. The web room makes a `FlowError` of each."""


class NoSuchPage(Refusal):
    pass


class NotYours(Refusal):
    pass


class Expired(Refusal):
    pass


class Moved(Refusal):
    """Another device has taken the run over."""


class NotAnswerable(Refusal):
    pass


class Busy(Refusal):
    pass


class Stale(Refusal):
    """The code at hand cannot resume the page. `__cause__` says why."""

    def __init__(self, *, can_carry_on: bool) -> None:
        super().__init__("The site has been updated since it was opened, and cannot go on from here.")
        self.can_carry_on = can_carry_on


class TooMuch(Refusal):
    """`limit` names one of the `Limits`, and `amount` is its value."""

    def __init__(self, limit: str, amount: int) -> None:
        super().__init__(f"Limits({limit}={amount}) has been reached")
        self.limit = limit
        self.amount = amount


class Superseded(Exception):
    """Another branch has committed, or another worker has taken this step over."""


class TooNew(StoreUnavailable):
    """A later release has written it. To a visitor that is an outage, which another worker may not have."""


def in_words(error: BaseException) -> str:
    try:
        text = str(error)
    except (Exception, SystemExit):
        text = ""
    return f"{type(error).__name__}: {text}".removesuffix(": ")
