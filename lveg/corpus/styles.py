"""People leave out a sentence's final stop, and type it in lower case, in capitals or as a headline.

Training restyles some of its sentences in those ways, so that a model does not lean on tidy text.
"""

from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import NamedTuple

from lveg.corpus.spelling import BRACKET_NAMES
from lveg.corpus.tree import Tree

FINAL_STOPS = frozenset(".?!。？！．।۔؟։።")


def headline(word: str) -> str:
    return word[:1].upper() + word[1:]


class Style(NamedTuple):
    case: Callable[[str], str] = str  # of one word
    drops_stop: bool = False

    def recased(self, words: Sequence[str]) -> list[str]:
        """Return the words in this case. A treebank's name for a bracket, such as `-LRB-`, is not text, and stays."""
        if self.case is str:
            return list(words)
        return [word if word in BRACKET_NAMES else self.case(word) for word in words]

    def drops_last(self, words: Sequence[str]) -> bool:
        return self.drops_stop and len(words) > 1 and words[-1] in FINAL_STOPS


AS_WRITTEN = Style()
NO_STOP = Style(drops_stop=True)
LOWER = Style(case=str.lower)
CAPITALS = Style(case=str.upper)
HEADLINE = Style(case=headline)
LOWER_WITH_NO_STOP = Style(case=str.lower, drops_stop=True)

# How often each style is drawn for a sentence that is restyled.
_WEIGHTS = {NO_STOP: 10, LOWER: 4, CAPITALS: 3, HEADLINE: 3, LOWER_WITH_NO_STOP: 8}


def drawn_styles(fraction: float, random: Random) -> Iterator[Style]:
    """Yield a style for one sentence after another. About this fraction of them differ from the written one."""
    while True:
        is_restyled = random.random() < fraction
        yield random.choices(list(_WEIGHTS), list(_WEIGHTS.values()))[0] if is_restyled else AS_WRITTEN


def without_last_word(tree: Tree) -> Tree:
    """Return a tree of two words or more without its last, and without any phrase that had only that word.

    As in cleaning, a phrase that is left with one child of its own label is merged with it.
    """
    spine = [tree]
    while not spine[-1].children[-1].is_tag:
        spine.append(spine[-1].children[-1])
    below: tuple[Tree, ...] = ()
    for phrase in reversed(spine):
        children = phrase.children[:-1] + below
        repeats_its_child = len(children) == 1 and not children[0].is_tag and children[0].label == phrase.label
        below = children if repeats_its_child or not children else (Tree(phrase.label, children),)
    return below[0]
