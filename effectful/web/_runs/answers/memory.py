"""What a question is filled in with, and what may be kept of a form that did not answer it."""

import re
from collections.abc import Container
from typing import Any

from ..questions import KEPT, Answers, Question
from ..storage.records import Asked
from ..uploads import Upload
from .places import digest

_SECRET = re.compile(r"pass(word|wd|phrase|code)|secret|token|csrf|(^|[\W_])(pin|pwd?|otp|cv[cv]2?)($|[\W_])", re.I)


def asked(question: Question[Any], position: str) -> Asked:
    identity = question.identity()
    topic = digest(f"{identity} {question.title}" if identity == "choice" else identity)
    return Asked(digest(f"{position} {identity}"), topic, question.look(), question.secrets())


def without_secrets(answers: Answers, secrets: Container[str]) -> Answers:
    """For when the question is not to be had. A name that even sounds like a password's is left out."""
    return {
        name: values
        for name, values in answers.items()
        if not (name.startswith("_") or name.endswith(KEPT) or _SECRET.search(name))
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
        if not name.startswith("_")
    }
    return [(re.sub(r"[_.]+", " ", name).capitalize(), text) for name, text in texts.items() if text.strip()]


def is_blank(answers: Answers) -> bool:
    return not any(any(values) for name, values in answers.items() if not name.startswith("_"))
