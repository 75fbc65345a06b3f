"""Every error of the runtime. Each carries its facts as fields, so that nobody has to parse a message."""


class EffectError(Exception):
    """The root of all errors that effectful raises."""


class NoPrompt(EffectError):
    """A control operator found no delimiter to stop at."""


class CaptureRefused(NoPrompt):
    """The delimiter exists, but a barrier, a task boundary or a cancel scope lies in between."""


class Unbound(EffectError, LookupError):
    """A dynamic variable has no binding and no default, or an effect has no handler."""


class NotResumable(EffectError):
    """A function cannot be compiled, or a continuation cannot be copied, stored or used again."""

    def __init__(self, message: str, *, function: str | None = None) -> None:
        super().__init__(message)
        self.function = function


class NotSerializable(EffectError):
    """A value that the continuation still needs cannot be stored."""

    def __init__(
        self,
        message: str,
        *,
        function: str | None = None,
        line: int | None = None,
        variable: str | None = None,
        type: type | None = None,
    ) -> None:
        super().__init__(message)
        self.function = function
        self.line = line
        self.variable = variable
        self.type = type


class InvalidContinuation(EffectError):
    """The bytes were altered, truncated, or made with another secret. Nothing was unpickled."""


class StaleContinuation(EffectError):
    """The bytes are genuine, but the code has changed so that they cannot be resumed without doubt.

    `function` and `line` say where the continuation waited in the code that stored it, if a frame is at fault.
    """

    def __init__(self, reason: str, *, function: str | None = None, line: int | None = None) -> None:
        super().__init__(reason if function is None else f"{function} (stored at line {line}): {reason}")
        self.reason = reason
        self.function = function
        self.line = line


class NotLent(StaleContinuation):
    """The stored state names a value that belongs to the request, and the one at hand has none of that `name`."""

    def __init__(self, name: str) -> None:
        super().__init__(f"the stored state needs the value of the dependency `{name}`, and there is none")
        self.name = name


class SharedValueWarning(RuntimeWarning):
    """A value of the process or the request is being stored as a copy, which changes what the code means."""

    def __init__(
        self, message: str, *, function: str | None = None, line: int | None = None, variable: str | None = None
    ) -> None:
        super().__init__(message)
        self.function = function
        self.line = line
        self.variable = variable
