"""All that is worked out once for a form's model."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from .looks import digest, outline
from .models import Choices, Model, is_model


class Schema(Model):
    def __init__(self, model: type, choices: Choices | None = None) -> None:
        super().__init__(model, choices or {})
        fields = list(self.fields())
        self.multipart = any(field.kind.widget == "file" for field in fields)
        self.local = any(field.kind.local for field in fields)
        self.passwords = sum(field.password for field in fields)
        self.secrets = tuple(field.name for field in fields if field.secret)
        self.kept = [field.name for field in fields if not field.secret]
        """The names of the other fields."""
        self.has_consent = any(field.consent for field in fields)

    @cached_property
    def look(self) -> str:
        return digest(outline(self))


def schema_of(model: object, choices: Choices | None = None) -> Schema:
    if not (isinstance(model, type) and is_model(model)):
        if is_model(type(model)):
            raise TypeError(f"ask() takes a class, not an instance. Write ask({type(model).__name__}, initial=...).")
        raise TypeError(
            f"ask() takes a pydantic model or a dataclass, not {model!r}. "
            "Declare a class with one field for each input, or use choose() for a row of buttons."
        )
    return Schema(model, choices) if choices else _cached(model)


_cached: Callable[[type], Schema] = lru_cache(maxsize=1024)(Schema)
