"""What a question is filled in with, and what may be kept of a form that did not answer it."""

import re
from collections.abc import Container
from typing import Any

from ..._secrecy import names_a_secret
from ..questions import FIELDS, KEPT, LANGUAGE, Answers, Question
from ..storage.records import Asked, Page, Remembered
from ..uploads import Upload
from .places import digest


def asked(question: Question[Any], position: str) -> Asked:
    identity = question.identity()
    topic = digest(f"{identity} {question.title}" if identity == "choice" else identity)
    return Asked(digest(f"{position} {identity}"), topic, question.look(), question.secrets())


def kept(question: Question[Any], answers: Answers) -> Answers:
    """What is stored of the answers that have just come."""
    return {**question.remember(answers), FIELDS: question.wording()[0]}


def record(page: Page, answers: Answers, initial: Answers | None, browser: str) -> tuple[Any, ...]:
    return (*Remembered(answers, initial, browser, page.carry[0] if page.carry else None),)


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
