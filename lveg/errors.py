"""The errors and warnings that users are meant to see."""

from os import PathLike


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where and why."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.line = line

    def __str__(self) -> str:
        if self.file is None:
            return self.cause if self.line is None else f"line {self.line}: {self.cause}"
        return f"{self.file}: {self.cause}" if self.line is None else f"{self.file}:{self.line}: {self.cause}"


class FallbackWarning(UserWarning):
    """A sentence got a tree that the model did not choose, such as a flat one. The message says why."""


class RunError(RuntimeError):
    """Work that began well cannot go on: the loss is not finite, or no worker is left."""

    def __init__(self, cause: str, resumable: bool = False) -> None:
        super().__init__(cause)
        self.resumable = resumable
