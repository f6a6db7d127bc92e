"""Print the edges that a decoder chose straight as bracketed lines, without building a `Tree`."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from lveg.corpus.tree import escape, leaf_text
from lveg.forest.forests import PASS, Forests
from lveg.grammar.binarize import REST, ROOT
from lveg.grammar.grammar import Grammar


class Printer:
    """The printer knows which brackets each rule opens before its first word, and closes as many after its last."""

    def __init__(self, grammar: Grammar, root: str | None) -> None:
        root = grammar.root if root is None else root
        openings = []
        brackets = []
        for (kind, label), _, middle in grammar.productions:
            labels = list(middle) if kind == REST else [root if kind == ROOT else label, *middle]
            openings.append("".join(f" ({escape(own)}" for own in labels))
            brackets.append(len(labels))
        of_tags = np.array([f" ({escape(tag)} " for tag in grammar.tags], object)
        rule_tags = grammar.lexicon.rule_tags()
        self._opening = np.concatenate([np.array(openings, object), of_tags[rule_tags]])  # [rules]
        self._tag = np.array([*[""] * len(openings), *np.array(grammar.tags, object)[rule_tags]], object)  # [rules]
        self._brackets = np.concatenate([brackets, np.ones_like(rule_tags)])  # [rules]

    def lines(self, sentences: Sequence[Sequence[str]], forests: Forests, trees: Sequence[np.ndarray]) -> list[str]:
        """Return the line that `str(tree)` would give for each sentence.

        Every sentence must have a tree, given as its edges with children before parents.
        """
        if not trees:
            return []
        lengths = np.array([len(words) for words in sentences])
        last_token = np.cumsum(lengths) - 1
        edges = np.concatenate(trees)
        first_token = np.repeat(last_token + 1 - lengths, [len(tree) for tree in trees])
        rule = forests.edges["rule"][edges]
        has_rule = rule != PASS
        rule = rule[has_rule]
        node = forests.parents()[edges[has_rule]]
        start = first_token[has_rule] + forests.nodes["start"][node]
        end = first_token[has_rule] + forests.nodes["end"][node]

        # The pieces in order: for each word, the rules that start there from the top down, the word, and its closing.
        tokens = np.arange(last_token[-1] + 1)
        parents_first = np.lexsort((-np.arange(len(rule)), start))
        word_place = np.cumsum(np.bincount(start)) + 2 * tokens
        closed = np.bincount(end - 1, self._brackets[rule]).astype(np.int64)
        closings = np.array([")" * count for count in range(closed.max() + 1)], object)
        pieces = np.empty(len(rule) + 2 * len(tokens), object)
        pieces[np.arange(len(rule)) + 2 * start[parents_first]] = self._opening[rule[parents_first]]
        tags = self._tag[rule[parents_first[np.cumsum(np.bincount(start)) - 1]]].tolist()  # by each word's lowest rule
        pairs = zip(tags, chain.from_iterable(sentences), strict=True)
        pieces[word_place] = [word if word.isalpha() else leaf_text(tag, word) for tag, word in pairs]
        pieces[word_place + 1] = closings[closed]
        pieces[word_place[last_token] + 1] += "\n"  # no escaped word or label has one
        return [line[1:] for line in "".join(pieces.tolist()).split("\n")[:-1]]
