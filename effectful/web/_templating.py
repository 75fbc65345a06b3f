"""The Jinja environment for the pages of a flow: the app's templates first, then the packaged ones."""

import os
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from functools import lru_cache
from importlib import resources
from typing import Any

import jinja2

from effectful import Dynamic

_REQUEST = "effectful.web.current_request"  # by name, because the module that defines it imports this one
_UNBOUND = object()

_BASE = resources.files(__package__).joinpath("templates/base.html").read_bytes()
STYLES = _BASE[_BASE.index(b"<style>") : _BASE.index(b"</style>")]
STYLESHEET = STYLES.removeprefix(b"<style>")


class Templates:
    """Renders pages, always with escaping. A template is read once, so an edit needs a restart.

    `source` is a directory or a Jinja loader. A template there replaces the packaged one of the same name,
    and can extend it as `effectful/<name>`. Templates call `translate` as `_`, on all the wording that they show.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | jinja2.BaseLoader | None = None,
        translate: Callable[[str], str] | None = None,
        language: str | Callable[[], str | None] | None = None,
        layout: str | None = None,
    ) -> None:
        self._translate, self._language = translate, language
        packaged = jinja2.PackageLoader("effectful.web")
        loaders = [jinja2.PrefixLoader({"effectful": packaged}), packaged]
        if source is not None:
            loaders.insert(1, _loader(source))
        self._environment = _Environment(
            loader=jinja2.ChoiceLoader(loaders),
            autoescape=True,
            auto_reload=False,
            cache_size=-1,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._environment.globals.update(dynamic=_dynamic, url_for=_url_for)
        self._environment.globals["_"] = lambda text: self._speech().say(text)

    @contextmanager
    def speaking(self) -> Iterator[None]:
        """Lets the forms know the page's language and `translate`."""
        from effectful.web._forms._speech import speaker

        token = speaker.set(self._speech)
        try:
            yield
        finally:
            speaker.reset(token)

    def _speech(self) -> Any:
        from effectful.web._forms._languages import language_of
        from effectful.web._forms._speech import Speech

        return Speech(language_of(self._language() if callable(self._language) else self._language), self._translate)

    def render(self, name: str, /, **context: object) -> str:
        context.setdefault("request", _dynamic(_REQUEST))
        with self.speaking():
            return self._environment.get_template(name).render(context)


class _Environment(jinja2.Environment):
    def make_globals(self, d: MutableMapping[str, Any] | None) -> MutableMapping[str, Any]:
        """A plain dict. Jinja's ChainMap is walked twice for each page, which is slow."""
        return {**self.globals, **(d or {})}


def _url_for(name: str, /, **path_params: object) -> object:
    request: Any = _dynamic(_REQUEST)
    return request.url_for(name, **path_params)


def _loader(source: str | os.PathLike[str] | jinja2.BaseLoader) -> jinja2.BaseLoader:
    if isinstance(source, jinja2.BaseLoader):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"Templates come from a directory or a Jinja loader, not {type(source).__name__}.")
    directory = os.path.abspath(source)
    if not os.path.isdir(directory):
        raise NotADirectoryError(f"There is no directory of templates at {directory}.")
    return jinja2.FileSystemLoader(directory)


def _dynamic(name: str, default: object = None) -> object:
    """For templates: the value that the flow or the request has bound to the `Dynamic` of that name."""
    value = _variable(name).get()
    return default if value is _UNBOUND else value


@lru_cache(maxsize=256)
def _variable(name: str) -> Dynamic[object]:
    return Dynamic(name, default=_UNBOUND)
