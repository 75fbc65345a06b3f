"""The Jinja side of a flow's pages: the app's templates first, then the packaged ones.

The two kinds have an environment each, so that the app's syntax and settings need not suit the packaged ones.
"""

import os
from collections import ChainMap
from collections.abc import Callable, MutableMapping, Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property, lru_cache
from typing import Any, TypeAlias

import jinja2
from markupsafe import Markup
from starlette.templating import Jinja2Templates

from effectful import Dynamic

from ..._forms.wording.languages import language_of
from ..._forms.wording.negotiation import Offered
from ..._forms.wording.speech import Speech, current_speech, speaker
from ..._forms.wording.translators import Translate, Translators
from . import packaged
from .assets import CSS, FOLDER
from .layouts import PACKAGED, Layout, outline_of

Source: TypeAlias = str | os.PathLike[str] | jinja2.BaseLoader | jinja2.Environment | Jinja2Templates
Languages: TypeAlias = str | Sequence[str] | Callable[[], str | None]

_REQUEST = "effectful.web.current_request"  # by name, because the module that defines it imports this one
_UNBOUND = object()

STYLESHEET = CSS.content
"""Templates link to it if they are given its address as `_stylesheet`, and otherwise hold it."""

STYLES = b"<style>" + FOLDER.joinpath("format1.css").read_bytes()
"""What was left out of the pages that format 1 stored as HTML."""

_ESSENCE = {
    "form.html": {"fields", "url"},
    "choose.html": {"options", "url"},
    "review.html": {"answers"},
    "wait.html": {"url"},
    "message.html": {"text"},
}
"""A site's template that reads none of these has the name of one of the library's pages by chance."""


def ours(**variables: object) -> dict[str, object]:
    """For names that an app's context is free to use too. The packaged templates read them with an underscore."""
    return variables | {f"_{name}": value for name, value in variables.items()}


def stylesheet_at(start: str) -> str:
    return CSS.at(start)


class Templates:
    """Renders pages, always with escaping. A template is read once, so an edit needs a restart.

    A template of `source` replaces the packaged one of the same name, and can extend it as `effectful/<name>`.
    `layout` names one that the pages go inside, as `site.html`, or as `site.html#main` if its block is not `content`.
    `language` is a tag, a list of tags for the request to choose from, or a function that gives one.
    """

    def __init__(
        self,
        source: Source | None = None,
        translate: Translate | None = None,
        language: Languages | None = None,
        layout: str | None = None,
    ) -> None:
        if layout is not None and not (isinstance(layout, str) and source is not None):
            raise TypeError(f"layout= takes the name of a template that templates= has, not {layout!r}.")
        self._layout_name = layout
        self._speech = _speaker(language, Translators(translate))
        self._processors = source.context_processors if isinstance(source, Jinja2Templates) else []
        given = source.env if isinstance(source, Jinja2Templates) else source
        self._shared = given if isinstance(given, jinja2.Environment) else None
        self._loader = _loader(given.loader if isinstance(given, jinja2.Environment) else given)
        self._found: set[str] = set()
        self._outline = cache(lambda name: outline_of(self._environment, self._loader, name))

    def speaking(self) -> AbstractContextManager[None]:
        """Lets the forms know the page's language and `translate`."""
        return speaker.bind(self._speech)

    def expect(self, name: str) -> None:
        """Raise now if there is no such template, or if it does not parse."""
        if name not in self._found:
            self._environment.get_template(name)
            self._found.add(name)

    def render(self, name: str, /, **context: object) -> str:
        speech, request = self._speech(), context.setdefault("request", _dynamic(_REQUEST))
        template, layout = self._choose(name, context)
        own = dict(self._shared.globals) if self._shared else {}
        if request is None or "url_for" in context:
            own.pop("url_for", None)  # Starlette's needs a request
        for processor in self._processors if request is not None else ():
            own |= processor(request)  # type: ignore[arg-type]
        variables = {**_GLOBALS, "_": speech.say, **own, **context, "_t": speech.say, "_language": speech.language}
        variables |= {
            "_base": self._base,
            "_layout": layout,
            "_own": own,
            "_drawn": layout.drawn(own) if layout else (),
        }
        try:
            with speaker.bind(lambda: speech):
                return "".join(template.root_render_func(packaged.context_of(template, variables)))
        except Exception:
            template.environment.handle_exception()

    def _choose(self, name: str, context: dict[str, object]) -> tuple[jinja2.Template, Layout | None]:
        outline = self._outline(name)
        # A folder of templates for flows may always have replaced the three oldest pages in any way that it liked.
        if outline and name in _ESSENCE and (self._shared or name in ("review.html", "wait.html")):
            essence = _ESSENCE[name]
            if context.keys() >= essence and not outline.builds_on_packaged and essence.isdisjoint(outline.reads):
                name = PACKAGED + name
        wants_packaged_base = outline and f"{PACKAGED}base.html" in outline.extends and not self._layout_name
        return self._environment.get_template(name), None if wants_packaged_base else self._layout

    @cached_property
    def _environment(self) -> jinja2.Environment:
        """Made at the first page, so that it has all that the app adds to its own while starting."""
        parent = self._shared or jinja2.Environment(trim_blocks=True, lstrip_blocks=True)
        environment = parent.overlay(
            loader=_SiteFirst(self._loader),
            autoescape=True,
            bytecode_cache=None,  # it may hold templates that were compiled without escaping
            auto_reload=False,
            cache_size=-1,
            enable_async=False,
        )
        environment.globals = ChainMap(parent.globals, _GLOBALS)  # type: ignore[assignment]
        return environment

    @cached_property
    def _base(self) -> jinja2.Template:
        """What the packaged pages extend."""
        for name in filter(None, (self._layout_name, "base.html")):
            outline = self._outline(name)
            if outline and outline.builds_on_packaged and not (outline.opaque and self._layout_name):
                return self._environment.get_template(name)
        return packaged.environment.get_template("base.html")

    @cached_property
    def _layout(self) -> Layout | None:
        """The one that was named, or else a `base.html` that stands alone and has a place for the page."""
        name, _, slot = (self._layout_name or "base.html").partition("#")
        outline = self._outline(name)
        if self._layout_name and outline is None:
            raise jinja2.TemplateNotFound(name, f"layout= names {name!r}, but templates= has no such template.")
        if outline is None or self._environment.get_template(name) is self._base:
            return None
        if not self._layout_name and "content" not in outline.blocks:
            return None
        template = self._environment.get_template(name)
        return Layout(template, slot or "content", outline, packaged.environment.get_template("base.html"))


class _SiteFirst(jinja2.BaseLoader):
    def __init__(self, site: jinja2.BaseLoader) -> None:
        self._site = site

    def load(
        self, environment: jinja2.Environment, name: str, globals: MutableMapping[str, Any] | None = None
    ) -> jinja2.Template:
        if not name.startswith(PACKAGED):
            try:
                return self._site.load(environment, name, globals)
            except jinja2.TemplateNotFound:
                pass
        return packaged.environment.get_template(name.removeprefix(PACKAGED))


def _speaker(language: Languages | None, translators: Translators) -> Callable[[], Speech]:
    def speech(tag: object) -> Speech:
        found = language_of(tag)
        return Speech(found, translators.into(found))

    if callable(language):
        return lambda: speech(language() or "en")
    if isinstance(language, Sequence) and not isinstance(language, str):
        offered = Offered(language)
        speeches = {tag: speech(tag) for tag in offered.tags}
        return lambda: speeches[offered.best(_accept_language())]
    only = speech(language)
    return lambda: only


def _accept_language() -> str:
    request: Any = _dynamic(_REQUEST)
    return ",".join(request.headers.getlist("accept-language")) if request is not None else ""


def _loader(source: object) -> jinja2.BaseLoader:
    if source is None:
        return jinja2.DictLoader({})
    if isinstance(source, jinja2.BaseLoader):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            "Templates come from a directory or a Jinja loader, an Environment or Jinja2Templates, "
            f"not {type(source).__name__}."
        )
    directory = os.path.abspath(source)
    if not os.path.isdir(directory):
        raise NotADirectoryError(f"There is no directory of templates at {directory}.")
    return jinja2.FileSystemLoader(directory)


def _url_for(name: str, /, **path_params: object) -> object:
    request: Any = _dynamic(_REQUEST)
    return request.url_for(name, **path_params)


def _dynamic(name: str, default: object = None) -> object:
    """For templates: the value that the flow or the request has bound to the `Dynamic` of that name."""
    value = _variable(name).get()
    return default if value is _UNBOUND else value


@lru_cache(maxsize=256)
def _variable(name: str) -> Dynamic[object]:
    return Dynamic(name, default=_UNBOUND)


_GLOBALS: dict[str, Any] = {
    **packaged.environment.globals,
    **packaged.HELPERS,
    "dynamic": _dynamic,
    "url_for": _url_for,
    "_": lambda text: current_speech().say(text),
    "_styles": Markup(STYLESHEET.decode()),
}
