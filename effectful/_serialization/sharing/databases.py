"""Rows of SQLAlchemy and Django. Their originals are in the database, so no reference count shows them to be shared."""

import sys
from typing import Any

from .kinds import by_class

HOLDER = "the database"

_STATE = "_sa_instance_state"
_DJANGO = "django.db.models.base"


@by_class
def is_row_class(kind: type) -> bool:
    return any("_sa_class_manager" in vars(base) or base.__module__ == _DJANGO for base in kind.__mro__) and (
        kind.__name__ != "ModelState"
    )


def rows_among(objects: dict[int, Any]) -> list[int]:
    kinds = set(filter(is_row_class, set(map(type, objects.values()))))
    return [key for key, each in objects.items() if type(each) in kinds] if kinds else []


def has_django_rows(objects: list[Any]) -> bool:
    return _DJANGO in sys.modules and sys.modules[_DJANGO].ModelState in map(type, objects)


def is_stored(row: Any) -> bool:
    if state := vars(row).get(_STATE):
        return state.key is not None
    return not getattr(vars(row).get("_state"), "adding", True)


def changes_of(value: Any) -> dict[str, Any]:
    """What SQLAlchemy knows to have been changed, which includes the collections of a relationship."""
    state = vars(value).get(_STATE)
    return {f"changed {name}": True for name in state.committed_state} if state else {}


def is_saved(value: Any) -> bool:
    """Whether it is a row of SQLAlchemy's whose changes a session has, or has written."""
    state = getattr(value, "__dict__", {}).get(_STATE)
    return state is not None and (state.session_id is not None or not state.modified)


def row_problem(subject: str, row: object, harm: str) -> str:
    return (
        f"{subject} a row of {type(row).__qualname__} that was loaded from the database. It is stored as a copy, "
        f"{harm}. Keep its primary key, or the columns that you need, and load the row again after the page."
    )
