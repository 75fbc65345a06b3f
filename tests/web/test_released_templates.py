"""Contexts, templates and translations as the first release allowed them."""

import jinja2
from markupsafe import Markup

from effectful import resumable
from effectful.web import ask, render
from tests.support.web import visit

from .flows import Bid

CONTEXT = {"buttons": ["Share"], "typed": "abc", "notation": "de", "stylesheet": "/mine.css", "progress": "half"}


@resumable
async def with_context():
    await ask(Bid, context=CONTEXT)
    return render("message.html", title="Done", url="/elsewhere", **CONTEXT)


def test_a_context_may_use_the_names_that_the_packaged_pages_have_since_taken(serve):
    header = "{% block header %}{{ buttons[0] }} {{ typed }} {{ notation }} {{ stylesheet }}{% endblock %}"
    client = serve(
        with_context, templates=jinja2.DictLoader({"base.html": '{% extends "effectful/base.html" %}' + header})
    )
    form = visit(client, "/with_context")
    for page in (form, form.submit(amount="5")):
        assert "Share abc de /mine.css" in page.text
        assert (page.html.count("Share"), page.html.count("/mine.css"), page.inputs) == (1, 1, {})


def test_a_page_can_use_the_macros_variables_and_blocks_of_the_sites_base(serve):
    templates = {
        "ui.html": "{% macro button(label) %}<button>{{ label }}!</button>{% endmacro %}",
        "base.html": '{% import "ui.html" as ui %}{% set shop = "Acme" %}'
        "<h1>{% block heading %}{{ title }}{% endblock %}</h1>{% block content %}{% endblock %}",
        "form.html": '{% extends "effectful/form.html" %}{% block heading %}Your {{ super() }}{% endblock %}'
        "{% block actions %}{{ ui.button(shop) }} {{ self.heading() }}{% endblock %}",
    }
    assert "Acme! Your Bid" in visit(serve(templates=jinja2.DictLoader(templates)), "/auction").text


def test_markup_from_translate_stays_markup_in_the_list_of_problems(serve):
    client = serve(translate=lambda text: Markup("<b>Sum</b>") if text == "Amount" else f"<{text}>")
    problems = visit(client, "/auction").submit(amount="x").html.partition("<ul>")[2].partition("</ul>")[0]
    assert "<b>Sum</b>: &lt;" in problems
