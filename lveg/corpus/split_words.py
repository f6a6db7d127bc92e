"""Some treebanks split a written word, and mark both sides of the cut, as IcePaHC does in `hest$ $inn`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from lveg.corpus.written import Written

MARKS = "$@+"

_FEWEST_CUTS = 3
_LEAST_FRACTION_OF_CUTS = 0.8  # among the words that end with the mark, so that `US$` and `C++` are no evidence


def is_cut(word: str, following: str, mark: str) -> bool:
    """Say whether two words are the parts of one."""
    return word[-1] == mark == following[0] and word[-2:-1].isalnum() and following[1:2].isalnum()


def mark_of(sentences: Iterable[Sequence[str]]) -> str:
    """Return the mark with which these sentences split words, or the empty string if they do not."""
    endings: Counter[str] = Counter()
    cuts: Counter[str] = Counter()
    for words in sentences:
        for word, following in pairwise(words):
            if word[-1] in MARKS and word[-2:-1].isalnum():
                endings[word[-1]] += 1
                cuts[word[-1]] += is_cut(word, following, word[-1])
    marks = [mark for mark, count in cuts.most_common() if count >= _LEAST_FRACTION_OF_CUTS * endings[mark]]
    return marks[0] if marks and cuts[marks[0]] >= _FEWEST_CUTS else ""


def rejoined(words: Sequence[str], marks: str = MARKS) -> Written:
    """Return a sentence in which the parts of each split word are one multiword token."""
    tokens = list(words[:1])
    expansions: dict[int, list[str]] = {}
    for word, following in pairwise(words):
        if word[-1] in marks and is_cut(word, following, word[-1]):
            expansions.setdefault(len(tokens) - 1, [word]).append(following)
            tokens[-1] = tokens[-1][:-1] + following[1:]
        else:
            tokens.append(following)
    return Written(tokens=tokens, expansions=expansions)
