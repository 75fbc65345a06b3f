"""A stored page, as a test sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from starlette.responses import Response

from ..web._forms._asked import _Choice, _Form
from ..web._forms.wording.speech import current_speech
from ..web._http.pages.responses import View
from ..web._runs import Dependencies, Expired, Kind, Shown
from ..web._runs.questions import Answers
from ._callers import Undrawn
from ._clock import moment


@dataclass(frozen=True, repr=False)
class Page:
    """What a tab shows. What does not apply to its type is None or empty."""

    type: Literal["form", "choice", "review", "wait", "suspend", "final", "unfinished"]
    """A page that is "unfinished" stands in for a step that has failed after a commit or a wait."""
    title: str | None = None
    text: str | None = None
    buttons: tuple[str, ...] = ()
    back: bool = False
    """Whether it has a Back button."""
    deadline: datetime | None = None
    extensions: int = 0
    """How often `tab.extend()` can still move that."""
    model: Any = None
    options: Mapping[Any, Any] = field(default_factory=dict)
    """Of a choice, `{value: label}`. Of a form, its `choices`."""
    values: Mapping[str, Any] = field(default_factory=dict)
    """What is filled in, as a JSON client gets it."""
    errors: Mapping[str, str] = field(default_factory=dict)
    """By field. A message about the whole answer is under ""."""
    answers: tuple[tuple[str, Mapping[str, str]], ...] = ()
    """Of a review: the title of each page, and its `{label: text}`."""
    event: str | None = None
    events: tuple[str, ...] = ()
    """All that it waits for: the names of events, and the ids of children. `event` is the first."""
    until: datetime | None = None
    """The end of a `sleep`."""
    response: Response | None = None
    """What the flow made. One from `render` has no body."""
    template: str | None = None
    context: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Page({', '.join(f'{name}={value!r}' for name, value in vars(self).items() if value)})"


@dataclass
class Seen:
    """A page, and what a tab needs in order to answer it."""

    page: Page
    kind: str
    question: Any = None
    filled: Answers = field(default_factory=dict)
    changes: tuple[str, ...] = ()
    previous: str | None = None


async def see(shown: Shown, undrawn: Undrawn, dependencies: Dependencies) -> Seen:
    stored, deadline = shown.page, shown.deadline
    if shown.unfinished:
        return Seen(Page("unfinished"), Kind.CHECKPOINT)
    known: dict[str, Any] = {"buttons": stored.buttons, "deadline": deadline and moment(deadline.at)}
    known["extensions"] = deadline.left if deadline else 0
    if stored.kind in Kind.ASKED:
        return await _question(shown, dependencies, known)
    if stored.view:
        known |= _made(View.unpack(stored.view), undrawn)
    elif stored.kind != Kind.WAIT:
        raise Expired("The time for it has run out.")
    if stored.kind != Kind.WAIT:
        return Seen(Page("final" if stored.kind == Kind.FINAL else "suspend", **known), stored.kind)
    (title, text, _), bindings = shown.open(stored.drawing or b"", dependencies)
    wait = shown.wait
    events = (*wait.names, *wait.children) if wait else ()
    known |= {"event": next(iter(events), None), "events": events, "until": moment(wait.until if wait else None)}
    with bindings:
        say = current_speech().say
        return Seen(Page("wait", say(title), say(text), **known), stored.kind)


def _made(view: View, undrawn: Undrawn) -> dict[str, Any]:
    drawing = undrawn.behind(view.body)
    response = Response(b"" if drawing else view.body, view.status)
    response.raw_headers += view.headers
    return {"response": response, **dict(zip(("template", "context"), drawing or (), strict=False))}


async def _question(shown: Shown, dependencies: Dependencies, known: dict[str, Any]) -> Seen:
    question, bindings = await shown.question(dependencies)
    listed = await shown.review(question, dependencies) or []
    with bindings:
        answers, invalid = shown.answers(question)
        content = question.as_json(answers)
        problems = question.problems(invalid) if invalid else []
        if isinstance(question, _Form):
            known |= {"model": question.model, "options": question.choices or {}}
        elif isinstance(question, _Choice):
            known["options"] = dict(zip(question.options, (each["label"] for each in content["options"]), strict=True))
    page = Page(
        content["type"],
        content["title"],
        content["text"],
        back=shown.page.previous is not None,
        values=content.get("values", {}),
        errors={each["pointer"][1:].replace("/", "."): each["detail"] for each in problems},
        answers=tuple((entry.title, dict(entry.rows)) for entry in listed),
        template=question.template,
        context=question.context or {},
        **known,
    )
    filled = (question.initial or {}) if answers is None else answers
    return Seen(page, shown.page.kind, question, filled, tuple(entry.page for entry in listed), shown.page.previous)
