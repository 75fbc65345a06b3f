"""The value that the flow got, written as answers, so that a review shows that and not what was typed."""

from collections.abc import Callable
from functools import lru_cache

from ..._runs.questions import LANGUAGE, Answers
from ..._runs.uploads import Upload
from ..fields.fields import Field
from ..wording.languages import EXACT
from .models import Written
from .reading import _adapter
from .schema import Schema
from .sheets import Sheet

_PREFIX = "_got."
_TRANSFORMING = ("'function-", "to_lower", "to_upper", "post_init", "custom_init': True", "default_factory", "'url")


def _may_differ(model: type) -> bool:
    """Whether any code of the model's runs between what is typed and the instance."""
    described = repr(_adapter(model).core_schema)
    return hasattr(model, "__post_init__") or any(word in described for word in _TRANSFORMING)


may_differ: Callable[[type], bool] = lru_cache(maxsize=1024)(_may_differ)


def written(schema: Schema, value: object, typed: Answers) -> Answers:
    """Empty if the value no longer has the shape of its form. No secret is among them."""
    answers: Written = {LANGUAGE: [EXACT.tag]}
    for name, part in schema.parts.items():
        if not hasattr(value, name):
            return {}
        if isinstance(part, Field):
            answers[name] = [] if part.secret else _of_field(part, getattr(value, name), typed)
            continue
        try:
            answers |= part.write(getattr(value, name), name, EXACT, secrets=True)
        except (TypeError, ValueError, AttributeError, ArithmeticError):
            return {}
    return {_PREFIX + name: values for name, values in Sheet(schema, answers).kept().items()}


def _of_field(field: Field, value: object, typed: Answers) -> list[str | Upload]:
    """A validator may return a value of any type."""
    try:
        answers = field.write(value, EXACT)
    except (TypeError, ValueError, AttributeError, ArithmeticError):
        answers = [str(value)]
    has_lost_its_file = field.kind.widget == "file" and any(isinstance(each, str) and each for each in answers)
    return list(typed.get(field.name, ())) if has_lost_its_file else answers


def found_in(answers: Answers) -> Answers:
    return {name.removeprefix(_PREFIX): values for name, values in answers.items() if name.startswith(_PREFIX)}
