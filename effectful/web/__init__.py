"""Multi-step web flows for Starlette and FastAPI, each written as one `async def`."""

from ._described import Run
from ._flows import Flows
from ._forms import ask, choose
from ._forms._asked import _Choice, _Form
from ._forms.lists import _confirm_removal, _item_list, _show, _task_list, item_list, task_list
from ._forms.lists.overviews import _Items, _Tasks
from ._forms.review import _Review, review
from ._forms.wording.speech import _Message
from ._http.context import current_request, output
from ._http.errors import FlowError, LimitExceeded, PageExpired, PageForbidden, PageNotFound, PageStale, Unavailable
from ._http.pages.own import render, suspend
from ._runs import (
    Abandoned,
    DeadlinePassed,
    Limits,
    Pressed,
    _Child,
    _commit,
    _Extensible,
    _pose,
    _wait,
    _wait_for_any,
    commit,
    deadline,
    hold,
    receive,
    receive_any,
    send,
    sleep,
    spawn,
)
from ._runs.flow.parts import _Board, _run_part
from ._runs.flow.sections import _Section, section
from ._runs.questions import Invalid
from ._runs.uploads import Upload

__all__ = [
    "Abandoned",
    "DeadlinePassed",
    "FlowError",
    "Flows",
    "Invalid",
    "LimitExceeded",
    "Limits",
    "PageExpired",
    "PageForbidden",
    "PageNotFound",
    "PageStale",
    "Pressed",
    "Run",
    "Unavailable",
    "Upload",
    "ask",
    "choose",
    "commit",
    "current_request",
    "deadline",
    "hold",
    "item_list",
    "output",
    "receive",
    "receive_any",
    "render",
    "review",
    "section",
    "send",
    "sleep",
    "spawn",
    "suspend",
    "task_list",
]

# Not public, but stored flows name them here, so that their modules may move.
_STORED = (_Child, _Choice, _Extensible, _Form, _Message, _Review, _Section, _commit, _pose, _wait, _wait_for_any)
_STORED_WITH_LISTS = (_Board, _Items, _Tasks, _confirm_removal, _item_list, _run_part, _show, _task_list)
