"""The environment of the packaged templates, and the functions that only they call."""

import re
from collections.abc import Callable
from typing import Any

import jinja2
from jinja2.runtime import Context
from jinja2.utils import missing
from markupsafe import Markup, escape

from ..._forms.showing import drawing
from ..._forms.showing.controls import Control
from ..._forms.wording.speech import Message, Own, current_speech

_FIRST_ACTION = re.compile(
    r'<div class="actions">(?:(?!</div>).)*?<(?:button|input)\b(?![^>]*type="(?:button|hidden)")([^>]*)>', re.S
)
_SENT = re.compile(r"""\s(?:name|value|formaction)=(?:"[^"]*"|'[^']*'|[^\s>]+)""")
_RIGHT_TO_LEFT = re.compile("[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff]")
_PLAIN = frozenset({str, Message, Own})
_MOST_BLANKS, _MOST_OPTIONS = 500, 300
_blanks: dict[object, Markup] = {}


class _Context(Context):
    """Each field is a scoped block, for which Jinja would copy every block's list."""

    def derived(self, locals: dict[str, Any] | None = None) -> Context:
        own = {name: value for name, value in (locals or {}).items() if value is not missing}
        inner = object.__new__(_Context)
        vars(inner).update(vars(self))
        inner.parent, inner.vars, inner.exported_vars = {**self.parent, **self.vars, **own}, {}, set()
        return inner


def context_of(template: jinja2.Template, variables: dict[str, Any]) -> Context:
    """With just these variables. `Template.new_context` would also list the globals, which takes longer."""
    environment = template.environment
    return environment.context_class(environment, variables, template.name, template.blocks)


environment = jinja2.Environment(
    loader=jinja2.PackageLoader("effectful.web"),
    autoescape=True,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.context_class = _Context


def _field(control: Control) -> Markup:
    """A control that holds nothing of the visitor's is drawn once for each wording, whatever page it is on."""
    say = current_speech().say
    if control.value or control.error or control.uploads or len(control.options) > _MOST_OPTIONS:
        return _drawn(control, say)
    words = [control.label, control.hint, *(option.label for option in control.options)]
    if control.optional or control.options:
        words += ["optional", "Choose…"]
    said = [say(word) for word in words]
    if not _PLAIN.issuperset(map(type, said)):  # markup equals text that is drawn otherwise, and a lazy string varies
        return _drawn(control, say)
    key = (
        control.attributes,
        control.widget,
        control.optional,
        control.checked,
        control.unit,
        control.unit_after,
        *control.options,
        *said,
    )
    if (html := _blanks.get(key)) is None:
        if len(_blanks) >= _MOST_BLANKS:
            _blanks.clear()
        html = _blanks[key] = _drawn(control, say)
    return html


def _drawn(control: Control, say: Callable[[Any], Any]) -> Markup:
    template = environment.get_template("field.html")
    return Markup("".join(template.root_render_func(context_of(template, {"field": control, "_t": say}))))


def _default_button(body: str) -> Markup:
    """Enter presses a form's first button. This unseen twin of its main one comes before Back, Add and Remove."""
    first = _FIRST_ACTION.search(body)
    if not first or 'id="effectful-form"' not in body:
        return Markup()
    sent = "".join(_SENT.findall(first[1]))
    unseen = 'class="default" tabindex="-1" aria-hidden="true" hidden'
    return Markup(f'<button type="submit" form="effectful-form"{sent} {unseen}></button>')


def _isolated(text: object) -> Markup:
    """Each line of a user's text keeps its own direction, or the groups of a phone number would be reversed."""
    html = escape(text)
    if hasattr(text, "__html__"):  # the app's own markup, which cannot be cut into lines
        return html
    if current_speech().language.direction == "ltr" and not _RIGHT_TO_LEFT.search(html):
        return html
    return Markup("\n").join(Markup("<bdi>{}</bdi>").format(line) for line in html.split("\n"))


def _nonce(given: object, request: object) -> Markup:
    """A script's attribute, for a policy that asks for one: from where sites usually keep theirs."""
    state = getattr(request, "state", None)
    nonce = given or getattr(state, "csp_nonce", None) or getattr(state, "nonce", None) or ""
    return Markup(' nonce="{}"').format(nonce() if callable(nonce) else nonce) if nonce else Markup()


HELPERS: dict[str, Any] = {
    "_caption": drawing.caption,
    "_default_button": _default_button,
    "_faults": drawing.faults,
    "_field": _field,
    "_isolated": _isolated,
    "_nonce": _nonce,
}
