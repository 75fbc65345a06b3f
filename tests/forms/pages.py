"""Drives a question as the flow machinery does, and reads its page as a browser does."""

from dataclasses import dataclass, field
from html.parser import HTMLParser

import pytest
from pydantic import create_model

from effectful.web._forms._asked import _Form
from effectful.web._forms.models.schema import schema_of
from effectful.web._forms.wording.languages import EXACT
from effectful.web._http.pages.templating import STYLESHEET, Templates
from effectful.web._runs.questions import KEPT, Invalid
from effectful.web._runs.uploads import Upload

__all__ = ["KEPT", "STYLESHEET", "Templates", "Upload"]  # for the tests, beside what is defined here

PACKAGED = Templates()
PHOTO = Upload("key-1", "me.png", "image/png", 3)
SCAN = Upload("key-2", "scan.pdf", "application/pdf", 5)


@dataclass
class Element:
    tag: str
    attrs: dict
    parent: "Element | None" = field(repr=False)
    text: str = ""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html = html
        self.elements = []
        self._open = None
        self.feed(html)
        assert self._open is None, f"{self._open} is not closed"

    def handle_starttag(self, tag, attrs):
        self.elements.append(Element(tag, dict(attrs), self._open))
        if tag not in ("input", "meta", "link"):
            self._open = self.elements[-1]

    def handle_endtag(self, tag):
        assert self._open.tag == tag
        self._open = self._open.parent

    def handle_data(self, data):
        element = self._open
        while element:
            element.text += data
            element = element.parent

    def all(self, tag=None, **attrs):
        return [e for e in self.elements if tag in (None, e.tag) and attrs.items() <= e.attrs.items()]

    def one(self, tag=None, **attrs):
        [element] = self.all(tag, **attrs)
        return element

    def submitted(self):
        """The answers that arrive if the form is sent untouched."""
        answers = {}
        for element in self.elements:
            name, value = element.attrs.get("name"), element.attrs.get("value", "")
            type_ = element.attrs.get("type")
            if element.tag == "textarea":
                value = element.text.removeprefix("\n").replace("\n", "\r\n")
            elif element.tag == "select":
                options = [option for option in self.all("option") if option.parent is element]
                value = next((o for o in options if "selected" in o.attrs), options[0]).attrs["value"]
            elif (
                element.tag != "input"
                or type_ == "file"
                or (type_ in ("checkbox", "radio") and "checked" not in element.attrs)
            ):
                continue
            elif name.endswith(KEPT):
                name, value = name.removesuffix(KEPT), {PHOTO.key: PHOTO, SCAN.key: SCAN}[value]
            else:
                value = value.replace("\n", "")
            answers.setdefault(name, []).append(value)
        return answers


def form(model, initial=None, **options):
    schema = schema_of(model)
    return _Form(model, None if initial is None else schema.write(initial, "", EXACT), **options)


def single(hint, default=..., name="x"):
    return form(create_model("Single", **{name: (hint, default)}))


def posted(**values):
    return {name: value if isinstance(value, list) else [value] for name, value in values.items()}


def show(question, answers=None, invalid=None, back=False, templates=PACKAGED):
    return Page(drawn(question, answers, invalid, back=back, templates=templates))


def drawn(question, answers=None, invalid=None, *, url="/flow/page", back=False, templates=PACKAGED, **more):
    with templates.speaking():
        variables = {"url": url, "back": back, "_buttons": question.buttons, **more}
        return templates.render(question.template, **variables | question.variables(answers, invalid))


async def refusal(question, **values):
    with pytest.raises(Invalid) as caught:
        await question.parse(posted(**values))
    return caught.value
