"""An edit script turns a word into its lemma by changing its two ends, and so applies to other words too.

This follows the edit trees of Chrupała (2008), cut off after their first level. Case is a separate matter.
"""

from collections.abc import Callable
from difflib import SequenceMatcher
from typing import NamedTuple

_LONGEST_SEARCHED = 60  # letters
_MOST_COUNTED = 3  # letters, in a kind of change


class EditScript(NamedTuple):
    old_prefix: str
    new_prefix: str
    old_suffix: str
    new_suffix: str

    @classmethod
    def of(cls, word: str, lemma: str) -> "EditScript":
        """Return the script that keeps the longest run of letters that the two have in common, in lower case."""
        word = word.lower()
        lemma = lemma.lower()
        in_word, in_lemma, length = 0, 0, shared_letters(word, lemma)
        if 2 * length < min(len(word), len(lemma)) <= _LONGEST_SEARCHED:
            in_word, in_lemma, length = SequenceMatcher(None, word, lemma, autojunk=False).find_longest_match()
        return cls(
            old_prefix=word[:in_word],
            new_prefix=lemma[:in_lemma],
            old_suffix=word[in_word + length :],
            new_suffix=lemma[in_lemma + length :],
        )

    def fits(self, word: str) -> bool:
        """Say whether the script applies to a word in lower case, and keeps at least one of its letters."""
        has_a_stem = len(word) > len(self.old_prefix) + len(self.old_suffix)
        return has_a_stem and word.endswith(self.old_suffix) and word.startswith(self.old_prefix)

    def __call__(self, word: str) -> str:
        """Return the lemma of a word that the script fits. The letters that it keeps also keep their case."""
        stem = word[len(self.old_prefix) : len(word) - len(self.old_suffix)]
        return self.new_prefix + stem + self.new_suffix


# These are the ways to give a lemma its case. The first leaves it as the word had it.
CASINGS: tuple[Callable[[str], str], ...] = (str, str.lower, str.capitalize, str.upper)


def shared_letters(word: str, lemma: str) -> int:
    """Return how many letters the two begin with alike."""
    length = min(len(word), len(lemma))
    while word[:length] != lemma[:length]:
        length -= 1
    return length


def kind_of_change(word: str, lemma: str) -> str:
    """Name one of a few kinds of edit, by how many letters go and come and by whether the lemma has capitals."""
    script = EditScript.of(word, lemma)
    going = min(len(script.old_prefix + script.old_suffix), _MOST_COUNTED)
    coming = min(len(script.new_prefix + script.new_suffix), _MOST_COUNTED)
    return f"-{going}+{coming}" + "A" * (lemma != lemma.lower())
