"""Multi-step web flows for Starlette and FastAPI, each written as one `async def`."""

from ._context import current_request, output
from ._errors import FlowError, LimitExceeded, PageExpired, PageForbidden, PageNotFound, PageStale, Unavailable
from ._flows import Flows
from ._forms import ask, choose
from ._forms._asked import _Choice, _Form
from ._forms._speech import _Message
from ._limits import Limits
from ._pages import _pose, commit, render, suspend
from ._questions import Invalid
from ._uploads import Upload

__all__ = [
    "FlowError",
    "Flows",
    "Invalid",
    "LimitExceeded",
    "Limits",
    "PageExpired",
    "PageForbidden",
    "PageNotFound",
    "PageStale",
    "Unavailable",
    "Upload",
    "ask",
    "choose",
    "commit",
    "current_request",
    "output",
    "render",
    "suspend",
]

# Not public, but stored flows name them here, so that their modules may move.
_STORED = (_Choice, _Form, _Message, _pose)
