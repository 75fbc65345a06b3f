from dataclasses import make_dataclass

import jinja2
import pytest

from effectful import Dynamic
from effectful.web._http.context import current_request
from effectful.web._http.pages.templating import Templates

from .pages import Page, form, show


def inline(**sources):
    return Templates(jinja2.DictLoader({name.replace("_", "."): text for name, text in sources.items()}))


def test_a_directory_overrides_and_extends_the_packaged_templates(tmp_path):
    (tmp_path / "base.html").write_text(
        '{% extends "effectful/base.html" %}{% block lang %}fr{% endblock %}'
        "{% block header %}<header>Shop</header>{% endblock %}"
    )
    page = Page(Templates(tmp_path).render("message.html", title="Bonjour"))
    assert page.one("html").attrs["lang"] == "fr"
    assert (page.one("header").text, page.one("h1").text) == ("Shop", "Bonjour")


def test_one_field_can_be_replaced():
    templates = inline(
        form_html='{% extends "effectful/form.html" %}{% block field %}'
        '{% if field.name == "stars" %}<input type="range" {{ field.attributes }}>'
        "{% else %}{{ super() }}{% endif %}{% endblock %}"
    )
    page = show(form(make_dataclass("Review", [("stars", int), ("name", str)])), templates=templates)
    assert [(e.attrs["name"], e.attrs["type"]) for e in page.all("input")] == [
        ("stars", "range"),
        ("name", "text"),
    ]


def test_every_extension_is_escaped():
    for extension in ("html", "txt", "j2"):
        templates = inline(**{f"page_{extension}": "{{ name }}"})
        assert templates.render(f"page.{extension}", name="<b>") == "&lt;b&gt;"


def test_templates_see_bindings_and_the_request():
    templates = inline(page='{{ dynamic("forms.locale", "en") }} {{ request or "none" }}')
    assert templates.render("page") == "en none"
    with Dynamic("forms.locale").bind("<fr>"), current_request.bind("this request"):
        assert templates.render("page") == "&lt;fr&gt; this request"
    assert templates.render("page") == "en none"


def test_a_message_has_a_link_or_a_button_only_if_given():
    bare = Page(Templates().render("message.html", title="Gone", text="It expired."))
    assert not bare.all("a") + bare.all("form")
    page = Page(Templates().render("message.html", link="/new", link_text="Restart", action="/go", button="Go"))
    assert page.one("a", href="/new").text == "Restart"
    assert page.one("form", method="post", action="/go").text == "Go"


def test_a_wrong_source_is_refused_at_once(tmp_path):
    with pytest.raises(NotADirectoryError, match="missing"):
        Templates(tmp_path / "missing")
    with pytest.raises(TypeError, match="directory or a Jinja loader"):
        Templates(["one", "two"])
