"""When numbers that are not finite end a run."""

from lveg.errors import RunError

_MOST_SKIPPED_IN_A_ROW = 10


def check_skipped(in_a_row: int, steps_per_pass: int, stage: str, rate: str) -> None:
    """A step that is not finite is skipped. Too many in a row, or a whole pass of them, stop training."""
    if in_a_row >= min(_MOST_SKIPPED_IN_A_ROW, steps_per_pass):
        raise diverged(f"the loss or its gradient is not finite for {in_a_row} steps in a row", stage, rate)


def diverged(what: str, stage: str, rate: str) -> RunError:
    return RunError(f"{what} in {stage}, so training stopped and saved nothing of it; try lowering {rate}")
