"""A host's own limits on a form, with the meanings and the status that they have in Starlette."""

import sys
from collections.abc import Mapping, Sequence

from ..._forms.wording.speech import Message
from ..._runs import size_in_words
from ..errors import FlowError


def check(
    answers: Mapping[str, Sequence[object]],
    *,
    max_fields: int = sys.maxsize,
    max_files: int = sys.maxsize,
    max_part_size: int = sys.maxsize,
) -> None:
    values = [value for each in answers.values() for value in each]
    texts = [value for value in values if isinstance(value, str)]
    if len(texts) > max_fields:
        raise FlowError(Message("A form can have {most:,} fields at most.", most=max_fields))
    if len(values) - len(texts) > max_files:
        raise FlowError(Message("A form can have {most:,} files at most.", most=max_files))
    if any(len(text.encode(errors="replace")) > max_part_size for text in texts):
        raise FlowError(Message("An answer can be {size} at most. Shorten it.", size=size_in_words(max_part_size)))
