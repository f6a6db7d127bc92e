"""Collect what was decided and dropped while reading one corpus, so that each thing is reported once."""

import logging
from collections import Counter
from typing import Any, NamedTuple

_log = logging.getLogger("lveg")


class Note(NamedTuple):
    text: str  # with {} for its count
    is_warning: bool = False  # whether it may well be a mistake


class Findings:
    def __init__(self, lemmas: str = "none") -> None:
        """Start with no findings. `lemmas` is the style of a model's training corpus, when reading input for it."""
        self.lemmas = lemmas  # the last style seen, which is assumed for a file that is too short to tell
        self.formats: Counter[str] = Counter()  # files, by their format's description
        self.counts: Counter[Note] = Counter()
        self.has_text = False  # whether any file has opened with more than empty lines
        self.has_hinted = False  # whether the user has been told that the text may be in another format
        self.foreign_scripts: set[str] = set()  # those that the user has been told the tokenizer does not know
        self._first_places: dict[Note, str] = {}

    def add(self, note: Note, file: str, line: int, count: int = 1) -> None:
        self.counts[note] += count
        if note not in self._first_places:
            self._first_places[note] = f"{file}:{line}"

    def forget(self, *notes: Note) -> None:
        """Do not report these notes, because what they count was not lost after all."""
        for note in notes:
            del self.counts[note]

    def report(self, corpus: str, expected_format: str = "") -> None:
        """Log each note under the first place that it concerns, or else under the name of the `corpus`."""
        if set(self.formats) - {expected_format}:
            files = [f"{name}, in {count:,} files" if count > 1 else name for name, count in self.formats.items()]
            _log.info("%s: read as %s", corpus, " and as ".join(files))
        for note, text in self._texts().items():
            level = logging.WARNING if note.is_warning else logging.INFO
            _log.log(level, "%s: %s", self._first_places.get(note, corpus), text)

    def record(self) -> dict[str, Any]:
        """Return the findings in the form that the model file stores."""
        return {"formats": list(self.formats), "lemmas": self.lemmas, "notes": list(self._texts().values())}

    def _texts(self) -> dict[Note, str]:
        return {note: note.text.format(f"{count:,}") for note, count in self.counts.items() if count}
