"""The progress bar of a long job."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(
    total: int | None, description: str, initial: int = 0, unit: str = " sentences", quiet: bool = False
) -> tqdm:
    """In a log file, it is redrawn only now and then."""
    pace: dict[str, Any] = {} if sys.stderr.isatty() else {"mininterval": 30, "maxinterval": 60, "delay": 30}
    return tqdm(total=total, desc=description, initial=initial, unit=unit, leave=False, disable=quiet, **pace)
