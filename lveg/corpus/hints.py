"""Signs that a corpus was misread, or does not go with another."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from lveg.corpus.tagged import Tagged
from lveg.corpus.tree import Tree
from lveg.corpus.visible import visible

WORDS_JUDGED = 200  # of a corpus, in telling whether a model knows them
TREES_JUDGED = 500  # in telling what its labels and its punctuation are
_FEWEST_WORDS = 6
_NEARLY_ALL = 0.8
_SEPARATED = re.compile(r"[^\W_]+([*_:/;#]).+")

_log = logging.getLogger("lveg")


def warn_if_unknown(items: Sequence[str], is_known: Callable[[str], bool], kind: str, corpus: str) -> None:
    """`kind` says what the items are, such as words. Those with no letter are known in any language."""
    items = [item for item in items if any(map(str.isalpha, item[:100]))]
    unknown = [item for item in items if not is_known(item)]
    if len(items) >= _FEWEST_WORDS and len(unknown) > _NEARLY_ALL * len(items):
        examples = ", ".join(repr(item[:30]) for item in list(dict.fromkeys(unknown))[:3])
        message = "%s: this looks unlike the training data, which lacks %d of %d %s from it, such as %s"
        _log.warning(message, corpus, len(unknown), len(items), kind, examples)


def warn_of_function_tags(trees: Iterable[Tree]) -> None:
    """If many labels are one of a few categories, then a mark, and then more."""
    labels = Counter(label for tree in trees for label, _, _ in tree.spans()[1:])
    marked = {label: found[1] for label in labels if (found := _SEPARATED.fullmatch(label))}
    for mark in dict.fromkeys(marked.values()):
        own = [label for label in marked if marked[label] == mark]
        categories = {label.partition(mark)[0] for label in own}
        is_shared = len(categories) < len(own) or not categories.isdisjoint(labels)
        if is_shared and 10 * sum(labels[label] for label in own) > labels.total():
            message = "labels such as %s seem to have function tags: data.function_separator=%r would cut those off"
            _log.warning(message, visible(", ".join(own[:3])), mark)


def warn_of_punctuation(sentences: Iterable[Tagged], left_out: set[str], corpus: str, remedy: str) -> None:
    """If the scores are to leave out tags that the corpus lacks, while it has punctuation under others."""
    tags: Counter[str] = Counter()
    of_marks: Counter[str] = Counter()
    for sentence in sentences:
        tags.update(sentence.tags)
        of_marks.update(tag for word, tag in zip(*sentence, strict=True) if unicodedata.category(word[0])[0] == "P")
    others = [tag for tag, count in of_marks.most_common(10) if 2 * count > tags[tag]]
    if others and left_out.isdisjoint(tags):
        message = "%s: found no Penn punctuation, so all words count in the spans; to leave some out, use %s%r"
        _log.warning(message, corpus, remedy, " ".join(others))
