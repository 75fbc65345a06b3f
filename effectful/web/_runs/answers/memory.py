"""What a question is filled in with, and what may be kept of a form that did not answer it."""

import re
from collections.abc import Container
from typing import Any

from ..._secrecy import names_a_secret
from ..questions import FIELDS, KEPT, LANGUAGE, Answers, Question
from ..storage.records import Asked, Page, Remembered
from ..uploads import Upload
from . import subjects


def kept(question: Question[Any], answers: Answers) -> Answers:
    """What is stored of the answers that have just come."""
    return {**question.remember(answers), FIELDS: question.inputs()}


def record(page: Page, answers: Answers, initial: Answers | None, browser: str) -> tuple[Any, ...]:
    return (*Remembered(answers, initial, browser, page.carry[0] if page.carry else None, page.asked),)


def is_in_section(page: Page) -> bool:
    """Then even a run that has never branched may have asked it before."""
    return page.asked is not None and bool(Asked(*page.asked).sections)


def recalled(question: Question[Any], page: Page, remembered: Remembered) -> Answers | None:
    """What the run remembers under the page's key, unless that was typed for another item."""
    earlier = remembered.asked
    if page.asked and not subjects.may_fill(earlier, page.asked):
        return None
    answers = question.recalled(remembered.answers, remembered.initial)
    return answers if earlier and earlier[2] == question.look() else question.without_consent(answers)


def late(stored: Any) -> Remembered:
    """A form that came after a deadline, of which a release stored only the answers."""
    return Remembered(*stored) if isinstance(stored, tuple) else Remembered(stored, None)


def without_secrets(answers: Answers, secrets: Container[str], *, sure: bool = False) -> Answers:
    """For when the question is not to be had. Unless `sure`, a name that sounds like a secret's is left out."""
    return {
        name: values
        for name, values in answers.items()
        if (name == LANGUAGE or not name.startswith("_"))
        and not name.endswith(KEPT)
        and (sure or not names_a_secret(name))
        and not any(part in secrets for part in re.split(r"\W+", name))
    }


def with_files_among(answers: Answers, stored: Container[str]) -> Answers:
    """A draft's file goes with the next attempt, in whichever tab that is made."""
    return {
        name: [value for value in values if not isinstance(value, Upload) or value.key in stored]
        for name, values in answers.items()
    }


def as_typed(answers: Answers) -> list[tuple[str, str]]:
    """A label and a text for each answer, from its input's name alone."""
    texts = {
        name: "\n".join(each.filename if isinstance(each, Upload) else each for each in values)
        for name, values in answers.items()
        if not (name.startswith("_") or names_a_secret(name))
    }
    return [(re.sub(r"[_.]+", " ", name).capitalize(), text) for name, text in texts.items() if text.strip()]


def is_blank(answers: Answers) -> bool:
    return not any(any(values) for name, values in answers.items() if not name.startswith("_"))
