"""The library's pages in a site that has templates of its own."""

import re
from dataclasses import dataclass

import jinja2
import pytest
from starlette.requests import Request
from starlette.templating import Jinja2Templates

from effectful.web import Invalid, current_request

from .pages import STYLESHEET, Page, Templates, drawn, form

SITE = (
    "<html><head><title>{% block title %}Shop{% endblock %}</title>{% block head %}{% endblock %}</head>"
    "<body><nav>{% block actions %}Basket{% endblock %}</nav>{% block content %}Hello{% endblock %}</body></html>"
)


@dataclass
class Address:
    city: str


def site(layout=None, **sources):
    return Templates(jinja2.DictLoader({f"{name}.html": text for name, text in sources.items()}), layout=layout)


def refused(templates):
    question = form(Address, title="Where?", text="Tell us.")
    return Page(drawn(question, {}, Invalid("No <way>."), back=True, templates=templates, _stylesheet="/s.css"))


def is_whole(page):
    return (
        page.one("h1").text == "Where?"
        and page.html.count("Tell us.") == page.html.count("No &lt;way&gt;.") == 1
        and page.one(name="_back")
        and page.one(name="city")
        and "Where?" in page.one("title").text
    )


@pytest.mark.parametrize(
    "templates",
    [
        site(base=SITE),
        site(base=SITE.replace("{% block title %}Shop{% endblock %}", "{{ title }}")),
        site(
            base=SITE.replace("<nav>", "<h1>{{ title }}</h1>{% for text in [] %}{{ text }}{% endfor %}<nav>").replace(
                "Shop", "{{ title }}"
            )
        ),
        site(
            base=SITE.replace("<nav>", "{% include 'top.html' %}<nav>").replace("Shop", "{{ title }}"),
            top="<h1>{{ title }}</h1>",
        ),
        site(base="{% extends 'outer.html' %}{% block title %}{{ title }}{% endblock %}", outer=SITE),
        site("site.html", site=SITE, base="Unrelated"),
        site("base.html#main", base=SITE.replace("block content", "block main")),
        site(
            "site.html#main",
            base=SITE,
            site="{% extends 'base.html' %}{% block content %}<main>"
            "{% block main required %}{% endblock %}</main>{% endblock %}",
        ),
    ],
)
def test_a_layout_gets_each_piece_once_and_keeps_its_own_blocks(templates):
    page = refused(templates)
    assert is_whole(page)
    assert (page.one("nav").text, page.one("link").parent.attrs["class"]) == ("Basket", "effectful")
    assert "Hello" not in page.html and "effectful-page" not in page.html


def test_a_base_without_a_place_for_the_page_is_passed_over():
    page = refused(site(base=SITE.replace("block content", "block body")))
    assert is_whole(page) and not page.all("nav")


def test_a_base_that_was_written_for_flows_draws_it_all_as_before():
    base = (
        "<html><head><title>{{ _(title) }}</title></head><body><h1>{{ _(title) }}</h1><p>{{ text }}</p>"
        "{% if invalid %}{{ errors[0] }}{% endif %}{% block content %}{% endblock %}{% if back %}{% block back %}"
        "<form><button name='_back'></button></form>{% endblock %}{% endif %}"
        "{% block aside %}{% endblock %}</body></html>"
    )
    own = "{% extends 'effectful/form.html' %}{% block aside %}<aside></aside>{% endblock %}"
    page = refused(site(base=base, form=own))
    assert is_whole(page) and page.one("aside") and not page.all("link")


def test_overrides_of_blocks_work_inside_a_layout():
    base = "{% extends 'effectful/base.html' %}{% block intro %}{{ super() }}<em></em>{% endblock %}"
    own = "{% extends 'effectful/form.html' %}{% block head %}<meta>{% endblock %}"
    own += "{% block content %}{{ super() }}<i></i>{% endblock %}"
    page = refused(site("site.html", site=SITE, base=base, form=own))
    assert is_whole(page) and page.one("em") and page.one("i") and page.one("meta").parent.tag == "head"


def test_back_works_beside_a_form_that_the_site_wrote():
    page = refused(
        site(form="{% extends 'base.html' %}{% block content %}<form><input name=city></form>{% endblock %}")
    )
    assert is_whole(page) and page.one(name="_back").parent.attrs["action"] == "/flow/page"


def test_enter_presses_the_first_action_that_the_site_wrote():
    actions = "<button name='then' value='save'>Save</button><button name='then' value='drop'>Drop</button>"
    page = refused(site(form="{% extends 'effectful/form.html' %}{% block actions %}" + actions + "{% endblock %}"))
    assert page.all("button")[0].attrs.items() >= {"name": "then", "value": "save", "hidden": None}.items()


@pytest.mark.parametrize(("layout", "message"), [("gone.html", "no such template"), ("site.html#main", "named 'main'")])
def test_a_layout_that_would_lose_the_page_says_so(layout, message):
    with pytest.raises(jinja2.TemplateError, match=message):
        refused(site(layout, site=SITE))


def test_the_sites_environment_is_used_and_left_as_it_was(tmp_path):
    sources = {
        "base.html": "[% from 'macros.html' import brand %]"
        + SITE.replace("{%", "[%")
        .replace("%}", "%]")
        .replace("Basket", "{{ brand() }} {{ user|loud }} {{ url('x') }} {{ _('Hi') }}"),
        "macros.html": "[% macro brand() %]{{ shop }}[% endmacro %]",
        "form.html": "The site's own contact form",
    }
    environment = jinja2.Environment(
        "[%",
        "%]",
        loader=jinja2.DictLoader(sources),
        undefined=jinja2.StrictUndefined,
        extensions=["jinja2.ext.i18n"],
        bytecode_cache=jinja2.FileSystemBytecodeCache(tmp_path),
    )
    given = Jinja2Templates(env=environment, context_processors=[lambda request: {"user": request["user"]}])
    templates = Templates(given)
    environment.install_null_translations(newstyle=True)
    environment.globals.update(shop="<Tea>", url=str.upper)
    environment.filters["loud"] = str.upper
    before = dict(vars(environment), globals=dict(environment.globals))
    assert "<Tea>" in environment.get_template("base.html").render(user="")

    with current_request.bind(Request({"type": "http", "user": "<ann>"})):
        page = refused(templates)
    assert is_whole(page) and page.one("nav").text == "<Tea> <ANN> X Hi"
    assert page.one("form").attrs["action"] == "/flow/page"
    assert templates.render("form.html") == sources["form.html"]
    assert vars(environment) == before


def test_the_styles_reach_nothing_outside_the_library_s_own_markup():
    rules = re.sub(r"/\*.*?\*/|@media\([^)]*\)\{|\([^().]*\)|:is\(.*?\)+", "", STYLESHEET.decode())
    selectors = [each.strip() for group in re.findall(r"([^{}]+)\{", rules) for each in group.split(",")]
    assert len(selectors) > 40 and all(each.startswith(":where(.effectful") for each in selectors)
