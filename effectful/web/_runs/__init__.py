"""The engine: runs, their pages and branches, and the step from one page to the next.

A browser, a JSON client, an event, a timer and a test all do one thing: resume this page with this value. The engine
knows them only as a `Caller`, and nothing of Starlette, Jinja, cookies or URLs. Others import from this file alone.

Begin with `machine`, which has a run's phases and the rules between them. A submission then goes through these files:

1. `engine`: the door.
2. `answering`: loads the run, and decides which step to take, if any.
3. `steps/step`: claims that, and runs the flow.
4. `steps/storing`: gives the machine what the flow has reached.
5. `steps/batch`: writes that with the step's records, and tries again if another tab has written meanwhile.
6. `storage/run`: adds the due time from `schedule` and the run's labels, and calls the store.

What falls due comes in through `background/processing` instead, and joins at the third. The rest:

- `starting`, `visits`: a new run, and what a visitor may see of one.
- `flow`: what a flow calls.
- `answers`, `drafts`, `deploys`: what a run remembers of its answers, and how it reuses them.
- `events`, `outbox`: what passes between runs.
- `support`: runs as operators see them.
- `legacy`: earlier formats.

Words: a run's *home* is where the app serves it. A page is *retired* once it only leads to the newest. A *stray* is a
hold that the run has left and not yet released. A *trail* is the answers that led to a page, and a page *carries* one
if the pages after it may reuse them.
"""

from .answers.memory import as_typed, without_secrets
from .answers.reviews import Listed
from .background.ending import Fate
from .background.sweeping import forbidden
from .callers import NO_DEPENDENCIES, Addressee, Caller, CurrentRun, Dependencies, Frozen, Launch, Unavailable
from .engine import Engine
from .errors import (
    Abandoned,
    Busy,
    DeadlinePassed,
    Expired,
    Moved,
    NoSuchPage,
    NotAnswerable,
    NotYours,
    Pressed,
    Refusal,
    Stale,
    TooMuch,
    in_words,
)
from .flow.children import _Child, send, spawn
from .flow.holds import hold
from .flow.pages import _commit, _pose, checked_buttons, commit, must_await, own_page, sealed_drawing
from .flow.waits import _Extensible, _wait, _wait_for_any, deadline, receive, receive_any, sleep
from .limits import Limits, size_in_words
from .locals import Local
from .observers import Observer
from .runtime import Runtime, log
from .spools import Spool
from .starting import Start, checked_key, current_bindings
from .state import Deadline, Failure
from .steps.plans import Destination
from .steps.sealing import bound, sealing
from .steps.step import current_step, running
from .steps.suspensions import FLOW
from .storage.history import Happening
from .storage.ids import INVITATION, RUN, random_text, run_ids_from
from .storage.records import Kind
from .support.finding import Query
from .support.inspection import UNREADABLE, Obstacle, Sealed, Stored, find, release_name, survey, tried
from .support.spelling import GAP, Template, button_in_code, error_in_code, event_in_code, fits, title_in_code
from .support.summaries import STATES, Summary
from .support.tallies import Departures
from .visits import Shown, Visit

__all__ = [
    "FLOW",
    "GAP",
    "INVITATION",
    "NO_DEPENDENCIES",
    "RUN",
    "STATES",
    "UNREADABLE",
    "Abandoned",
    "Addressee",
    "Busy",
    "Caller",
    "CurrentRun",
    "Deadline",
    "DeadlinePassed",
    "Departures",
    "Dependencies",
    "Destination",
    "Engine",
    "Expired",
    "Failure",
    "Fate",
    "Frozen",
    "Happening",
    "Kind",
    "Launch",
    "Limits",
    "Listed",
    "Local",
    "Moved",
    "NoSuchPage",
    "NotAnswerable",
    "NotYours",
    "Observer",
    "Obstacle",
    "Pressed",
    "Query",
    "Refusal",
    "Runtime",
    "Sealed",
    "Shown",
    "Spool",
    "Stale",
    "Start",
    "Stored",
    "Summary",
    "Template",
    "TooMuch",
    "Unavailable",
    "Visit",
    "_Child",
    "_Extensible",
    "_commit",
    "_pose",
    "_wait",
    "_wait_for_any",
    "as_typed",
    "bound",
    "button_in_code",
    "checked_buttons",
    "checked_key",
    "commit",
    "current_bindings",
    "current_step",
    "deadline",
    "error_in_code",
    "event_in_code",
    "find",
    "fits",
    "forbidden",
    "hold",
    "in_words",
    "log",
    "must_await",
    "own_page",
    "random_text",
    "receive",
    "receive_any",
    "release_name",
    "run_ids_from",
    "running",
    "sealed_drawing",
    "sealing",
    "send",
    "size_in_words",
    "sleep",
    "spawn",
    "survey",
    "title_in_code",
    "tried",
    "without_secrets",
]
