"""Compare a guess whose tokens or sentences differ from the gold's, as those of raw text do.

There is still one comparison for each gold sentence. It has whatever was guessed from that sentence's start to its end.
"""

from bisect import bisect_right
from collections.abc import Container, Sequence
from itertools import accumulate, pairwise

from lveg.corpus.tree import Tree
from lveg.corpus.written import Written
from lveg.formats.conllu import is_block
from lveg.formats.format import Sentence, TreeEntry
from lveg.metrics import brackets, tags
from lveg.metrics.characters import Alignment, Placed, align_characters
from lveg.metrics.parameters import Parameters


def align_sentences(golds: Sequence[Sentence], guesses: Sequence[Sentence]) -> Alignment:
    """Multiword tokens count only if both sides are in a format that shows them."""
    shows_tokens = all(map(is_block, [*golds, *guesses]))

    def placed(sentence: Sentence) -> Placed:
        written = sentence.as_written() if shows_tokens else Written(tokens=sentence.words, expansions={})
        return Placed(sentence=written, file=sentence.file, line=sentence.line)

    return align_characters(list(map(placed, golds)), list(map(placed, guesses)))


def align_trees(golds: Sequence[TreeEntry], guesses: Sequence[TreeEntry]) -> Alignment:
    def placed(entries: Sequence[TreeEntry]) -> list[Placed]:
        return [Placed(Written(own.tree.words(), expansions={}), own.file, own.line) for own in entries if own.tree]

    return align_characters(placed(golds), placed(guesses))


def compare_tags(
    alignment: Alignment, golds: Sequence[Sentence], guesses: Sequence[Sentence], known: Container[str] | None
) -> list[tags.Comparison]:
    gold_words = [sentence.words for sentence in golds]
    gold_tags, guessed_tags = ([tag for sentence in side for tag in sentence.tags or ()] for side in (golds, guesses))
    first_word = [0, *accumulate(map(len, gold_words))]
    starts = [alignment.gold_bounds[word] for word in first_word[:-1]]
    extra: list[list[str]] = [[] for _ in gold_words]
    aligned = set(alignment.partner.values())
    for word, tag in enumerate(guessed_tags):
        if word not in aligned:
            extra[max(bisect_right(starts, alignment.guess_bounds[word]) - 1, 0)].append(tag)
    pairs = _tag_pairs(alignment, gold_tags, guessed_tags)
    return [
        tags.Comparison(pairs[start:end], None if known is None else [word not in known for word in words], own)
        for words, (start, end), own in zip(gold_words, pairwise(first_word), extra, strict=True)
    ]


def compare_trees(
    alignment: Alignment, golds: Sequence[Tree], guesses: Sequence[Tree], parameters: Parameters
) -> list[brackets.Comparison]:
    """A bracket is a span of characters, which leaves out those that the gold has as punctuation."""
    gold_tags = [tag for tree in golds for tag in tree.tags()]
    is_kept = [tag not in parameters.deleted for tag in gold_tags]
    bounds = alignment.gold_bounds
    kept_before = [
        0,
        *accumulate(kept * (end - start) for kept, (start, end) in zip(is_kept, pairwise(bounds), strict=True)),
    ]

    def kept_position(position: int) -> int:
        word = min(max(bisect_right(bounds, position) - 1, 0), len(is_kept) - 1)
        return kept_before[word] + is_kept[word] * max(position - bounds[word], 0)

    guessed = _brackets_by_tree(guesses, list(map(kept_position, alignment.guess_bounds)), parameters)
    first_word = [0, *accumulate(len(tree.words()) for tree in golds)]
    starts = [kept_before[word] for word in first_word[:-1]]
    by_sentence: list[list[brackets.Bracket]] = [[] for _ in golds]
    for label, start, end in (bracket for own in guessed for bracket in own):
        by_sentence[bisect_right(starts, start) - 1].append((label, start, end))

    pairs = _tag_pairs(alignment, gold_tags, [tag for tree in guesses for tag in tree.tags()])
    compared = []
    right = _brackets_by_tree(golds, kept_before, parameters)
    for gold, guess, (start, end) in zip(right, by_sentence, pairwise(first_word), strict=True):
        length = sum(tag not in parameters.not_in_length for tag in gold_tags[start:end])
        kept_pairs = [pairs[word] for word in range(start, end) if is_kept[word]]
        compared.append(brackets.comparison_of(length, gold, guess, kept_pairs, parameters))
    return compared


def _brackets_by_tree(
    trees: Sequence[Tree], positions: list[int], parameters: Parameters
) -> list[list[brackets.Bracket]]:
    first_word = [0, *accumulate(len(tree.words()) for tree in trees)]
    return [
        brackets.scored_brackets(tree, positions[start : end + 1], parameters)
        for tree, (start, end) in zip(trees, pairwise(first_word), strict=True)
    ]


def _tag_pairs(alignment: Alignment, gold_tags: Sequence[str], guessed_tags: Sequence[str]) -> list[tuple[str, str]]:
    """Pair each gold tag with that of its word's partner, or else with the empty string."""
    partner = alignment.partner
    return [(tag, guessed_tags[partner[word]] if word in partner else "") for word, tag in enumerate(gold_tags)]
