"""`review`: the page that lists a branch's answers. The engine gathers those, and the page itself asks nothing."""

from collections.abc import Coroutine, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from .._runs.answers.memory import as_typed
from .._runs.flow.pages import _pose, checked_buttons, must_await
from .._runs.questions import BUTTON, Answers, Invalid
from .._runs.storage.records import Kind
from ._asked import _Question
from .arguments import checked_progress
from .models.models import Written
from .showing import json
from .wording.speech import Message, current_speech, own


def review(
    *,
    title: str | None = None,
    text: str | None = None,
    submit: str = "Continue",
    buttons: Iterable[str] = (),
    progress: tuple[int, int] | None = None,
) -> Coroutine[Any, Any, None]:
    """Show the answers of this branch since the last commit, each with a Change button, until they are confirmed.

    After a change the flow runs on from that page, with the answers that still fit, and comes back here.
    """
    return must_await(
        "review", _pose(_Review(title, text, submit, checked_buttons(buttons), checked_progress(progress)))
    )


@dataclass
class _Review(_Question):
    """Stored by position, under this name in `effectful.web`."""

    title: str | None = None
    text: str | None = None
    submit: str = "Continue"
    buttons: tuple[str, ...] = ()
    progress: tuple[int, int] | None = None

    initial: ClassVar[None] = None
    reviewed: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.template, self.context = "review.html", None

    @property
    def heading(self) -> str:
        return Message("Check your answers") if self.title is None else self.title

    def shown(self) -> Self:
        return self

    def identity(self) -> str:
        return Kind.REVIEW

    def look(self) -> str:
        return ""

    def secrets(self) -> tuple[str, ...]:
        return ()

    def inputs(self) -> list[str]:
        return []

    def wording(self) -> list[str]:
        return []

    def in_words(self, question: Any, answers: Answers) -> tuple[str, list[tuple[str, str]]]:
        say = current_speech().say
        if question is None:
            return say(Message("Earlier answers")), as_typed(answers)
        title, rows = question.summary(answers)
        return title, [(title, say(answers[BUTTON][0]))] if BUTTON in answers else rows

    def headings(self, sections: Sequence[str], subtitle: str | None) -> tuple[list[str], str]:
        speech = current_speech()
        said = [str(speech.say(own(title))) for title in sections]
        return said, said[-1] if subtitle is None else f"{said[-1]}{speech.language.colon}{subtitle}"

    def variables(self, answers: Answers | None, invalid: Invalid | None) -> dict[str, object]:
        return self._variables(invalid, invalid.fields if invalid else {}, title=self.heading, submit=self.submit)

    def as_json(self, answers: Answers | None) -> dict[str, object]:
        return {"type": "review", **self._heading(self.heading)}

    def from_json(self, data: Mapping[str, object]) -> Answers:
        answers: Written = {}
        for key in list(json.without_commands(data))[:100]:
            json.refuse(answers, json.unknown(key), json.UNKNOWN)
        return answers

    def edit(self, answers: Answers) -> None:
        return None

    async def parse(self, answers: Answers) -> None:
        if refused := json.refusals(answers):
            raise Invalid(**refused)

    def remember(self, answers: Answers) -> Answers:
        return {}

    def recalled(self, answers: Answers, initial: Answers | None) -> Answers:
        return {}
