"""Define the errors and warnings that users are meant to see."""

from os import PathLike


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where and why.

    Args:
        cause: What is wrong.
        file: The file that it is in, if any.
        line: The line that it is on, counted from 1, if that is known.

    Attributes:
        cause: The message without its place.
        file: The file's name as a string, or None.
        line: The line's number, or None.

    Example:
        >>> try:
        ...     list(lveg.read_trees("missing.ptb"))
        ... except lveg.InputError as error:
        ...     print(error.file, error.line, error.cause, sep=" | ")
        missing.ptb | None | no such file
    """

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
    """A sentence got a tree that the model did not choose, such as a flat one. The message says why.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=lveg.FallbackWarning):
        ...     parser.parse(["dog"] * 500)
        Traceback (most recent call last):
        lveg.errors.FallbackWarning: fallback tree: ...
    """


class RunError(RuntimeError):
    """Work that began well cannot go on, as when the loss is not finite or no worker is left.

    If the error is `resumable`, training tries to save a checkpoint before it stops.
    """

    def __init__(self, cause: str, resumable: bool = False) -> None:
        super().__init__(cause)
        self.resumable = resumable


def first_line_of(error: BaseException) -> str:
    """Return as much of another library's error as fits in one of our messages."""
    return str(error).strip().partition("\n")[0] or type(error).__name__
