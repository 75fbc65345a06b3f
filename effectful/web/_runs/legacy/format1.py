"""Questions of format 1, which were stored as finished HTML."""

import html
import re
from collections.abc import Iterable

from ..storage.records import View

FILLED = "a:"  # + page id: the View of a question as it was last filled in

_CONTROL = re.compile(r"<(?:input|select|textarea|button)\b[^>]*>", re.I)
_NAME = re.compile(r"""\sname=["']?([^"'\s>]+)""", re.I)
_PASSWORD = re.compile(r"""\stype=["']?password""", re.I)


def fields_in(view: View) -> tuple[str, ...]:
    """The names of the inputs of a stored question, but for passwords."""
    controls = (tag for tag in _CONTROL.findall(_html(view)) if not _PASSWORD.search(tag))
    names = (html.unescape(found[1]) for tag in controls if (found := _NAME.search(tag)))
    return tuple(dict.fromkeys(name for name in names if not name.startswith("_") and "." not in name))


def looked_like(view: View, fields: Iterable[str], wording: Iterable[str]) -> bool:
    """Whether a stored question had just these inputs, and each of these texts."""
    page = _html(view)
    texts = {html.unescape(text).strip() for text in re.split(r"<[^>]*>", page)}
    return set(fields_in(view)) == set(fields) and texts.issuperset(text.strip() for text in wording)


def _html(view: View) -> str:
    return b"".join(view[2:]).decode(errors="replace")
