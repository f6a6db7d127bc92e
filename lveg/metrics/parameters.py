"""Read EVALB's parameter files, which say what counts as a bracket."""

import os
import re
from dataclasses import dataclass, field, replace

from lveg.errors import InputError
from lveg.formats.lines import Path, name_of, numbered_lines, split_tokens
from lveg.limits import MAX_RECIPE_BYTES

NO_BRACKET = " "  # the label of the unscored root that joins several top nodes on one line


@dataclass
class Parameters:
    deleted: set[str] = field(default_factory=set)  # as a tag, its word goes; as a phrase, its bracket goes
    not_in_length: set[str] = field(default_factory=set)
    equal_labels: set[tuple[str, str]] = field(default_factory=set)
    equal_words: set[tuple[str, str]] = field(default_factory=set)
    quotes: set[str] = field(default_factory=set)  # tags of a quote that comes back if only one tree deletes it
    labelled: bool = True
    cutoff: int = 40
    # As in EVALB: each tree's own tags say which of its words go, and a sentence is skipped if the rest then differ.
    strict: bool = False
    count_root: bool = False
    function_tags: bool = False  # whether labels match only if their function tags do

    def with_punctuation(self, tags: str) -> "Parameters":
        """Return parameters that delete these space-separated tags instead of Penn's punctuation.

        If `tags` is empty, nothing changes.
        """
        if not tags.strip():
            return self
        return replace(self, deleted=(self.deleted - PENN_PUNCTUATION) | set(split_tokens(tags)))


PENN_PUNCTUATION = {",", ":", "``", "''", "."}
COLLINS = Parameters(
    deleted={"TOP", "-NONE-", *PENN_PUNCTUATION},
    not_in_length={"-NONE-"},
    equal_labels={("ADVP", "PRT")},
)

_NUMBERS = ("LABELED", "CUTOFF_LEN", "DEBUG", "MAX_ERROR")
_NUMBER = re.compile("[0-9]{1,18}")


def read_parameters(path: Path, encoding: str | None = None) -> Parameters:
    """The name `collins` stands for EVALB's COLLINS.prm, unless there is a file of that name."""
    if path == "collins" and not os.path.isfile(path):
        return replace(COLLINS, strict=True)
    found = Parameters(strict=True)
    sets = {"DELETE_LABEL": found.deleted, "DELETE_LABEL_FOR_LENGTH": found.not_in_length, "QUOTE_LABEL": found.quotes}
    pairs = {"EQ_LABEL": found.equal_labels, "EQ_WORD": found.equal_words}
    is_empty = True
    size = 0
    for number, line in numbered_lines(path, encoding):
        size += len(line) + 1
        if size > MAX_RECIPE_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_RECIPE_BYTES:,} bytes", name_of(path), number)
        tokens = split_tokens(line)
        if not tokens or tokens[0].startswith("#"):
            continue
        is_empty = False
        key, *values = tokens
        if key in sets and len(values) == 1:
            sets[key].add(values[0])
        elif key in pairs and len(values) == 2:
            pairs[key].add((values[0], values[1]))
        elif key not in _NUMBERS or len(values) != 1 or not _NUMBER.fullmatch(values[0]):
            raise InputError(f"not an EVALB parameter with its values: {line.strip()[:60]!r}", name_of(path), number)
        elif key == "LABELED":
            found.labelled = bool(int(values[0]))
        elif key == "CUTOFF_LEN":
            found.cutoff = int(values[0])
    if is_empty:
        raise InputError("the file sets no EVALB parameters", path)
    return found
