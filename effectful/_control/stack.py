"""The metacontinuation: everything that waits for the running code, outermost first.

An entry is a `Delimiter`, a suspended coroutine, or a list of frames that has been resumed but not yet returned to.
The marks above a delimiter's `base` are exactly those made by the entries above that delimiter.
"""

import types
from collections.abc import Generator, Sequence
from typing import Any, Protocol

from . import marks, segments
from .marks import BELOW, DEPTH, KEY, KIND, Mark
from .prompts import CLOSING, Abort, Delimiter, Prompt, new_delimiter
from .segments import Entry, Live


class Watch(Protocol):
    """What a continuation has checked each time that it has run. Those captured from it inherit this."""

    def check(self) -> None: ...


class Stack(list[Any]):
    floor = 0
    """No delimiter has a higher base."""
    watch: Watch | None = None
    """That of the continuation which is running."""

    def delimit(self, prompt: Prompt | None, base: int, repeat: int) -> None:
        if self and type(top := self[-1]) is Delimiter and top.base == base and top.prompt == prompt:
            repeat += self.pop().repeat
        self.append(new_delimiter((prompt, base, repeat)))
        self.floor = base

    def leave(self, value: Any, error: BaseException | None) -> tuple[Any, BaseException | None]:
        """Pass a result or an exception out through the delimiter on top."""
        prompt, base, repeat = self.pop()
        if prompt is None:
            marks.drop(base + 1)
        elif error is not None:
            return _catch(error, prompt, repeat)
        elif prompt._key == CLOSING._key:
            return None, None
        return value, error

    def reinstate(self, entries: Sequence[Entry], captured: Sequence[Mark], task: object) -> None:
        """Put a continuation on top."""
        node = marks.head.get()
        for entry in entries:
            if type(entry) is Delimiter:
                self.delimit(entry.prompt, entry.base + node[DEPTH], entry.repeat)
            else:
                self.append(entry.attach() if type(entry) is Live else entry)
        if captured:
            marks.extend(task, captured)

    def forget_finished(self, frames_too: bool) -> None:
        """A tail call: the requester would only pass the result on, so it need not stay.

        The user's own frames go only when they resume a continuation, which is how such loops are written.
        """
        if self and segments.finished(self[-1], frames_too):
            self.pop().close()

    def find(self, prompt: Prompt) -> tuple[int, int] | None:
        """The index of the nearest visible delimiter for a prompt, and how many hidden ones are nearer.

        `Dynamic.apply` hides those that were pushed inside the binding that it leaves.
        """
        node, limit, hidden = marks.head.get(), None, 0
        for index in range(len(self) - 1, -1, -1):
            if type(delimiter := self[index]) is not Delimiter:
                continue
            visible = limit is None or delimiter.base < limit
            if delimiter.prompt is None:
                node = marks.down_to(delimiter.base + 1, node)
                if visible and node[KIND] == marks.OUTSIDE_BINDING and (left := marks.binding(node[KEY], node[BELOW])):
                    limit = left[DEPTH]
            elif delimiter.prompt._key == prompt._key:
                if visible:
                    return index, hidden
                hidden += delimiter.repeat
        return None

    def lower(self, depth: int) -> None:
        """The mark at this depth is gone. A generator's `with` block can end inside a later delimiter."""
        if depth > self.floor:
            return
        floor = 0
        for index in range(len(self) - 1, -1, -1):
            if type(delimiter := self[index]) is Delimiter:
                if delimiter.base < depth:
                    floor = max(floor, delimiter.base)
                    break
                self[index] = delimiter._replace(base=delimiter.base - 1)
                floor = max(floor, delimiter.base - 1)
        self.floor = floor

    def close(self) -> None:
        """Close every entry, innermost first, as `coroutine.close()` does to a chain of coroutines."""
        failure = None
        while self:
            try:
                entry = self.pop()
                if type(entry) is list:
                    entry = segments.rebuild(entry, _park())
                    entry.send(None)
                if type(entry) is not Delimiter:
                    entry.close()
            except BaseException as error:
                failure = error
        if failure is not None:
            raise failure


@types.coroutine
def _park() -> Generator[None, None, None]:
    yield


def _catch(error: BaseException, prompt: Prompt, repeat: int) -> tuple[Any, BaseException | None]:
    """What becomes of an exception at a delimiter: an `Abort` for its prompt ends there."""

    def ours(each: BaseException) -> bool:
        return type(each) is Abort and each.prompt == prompt

    abort: Any = error
    if isinstance(error, BaseExceptionGroup):  # it has left a task group, and the tasks may have failed meanwhile
        abort, rest = error.split(ours)
        if abort is not None and rest is not None:
            return None, rest
        while isinstance(abort, BaseExceptionGroup):
            abort = abort.exceptions[0]
    if not ours(abort):
        return None, error
    if abort.skip < repeat:
        return abort.value, None
    return None, Abort(prompt, abort.value, abort.skip - repeat)  # a new one, as other branches may hold this one
