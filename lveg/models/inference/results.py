"""These records hold what a parser is asked for, and what a parser and a tagger answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple, Self

from lveg.corpus.tree import Tree


class Constituent(NamedTuple):
    """A constituent is a phrase of a parse, with the model's confidence in it.

    Attributes:
        label: The phrase's label.
        start: The position of its first word, counted from 0.
        end: The position after its last word.
        posterior: The probability that these words form a phrase with this label. It is the weighted mean over the
            experts, calibrated if the model was. It is 0 in a fallback tree, and otherwise 1 if the caller required
            the phrase with this label.

    Example:
        >>> [parse] = parser.kbest(["The", "dog", "ran", "."])
        >>> parse.constituents[1]
        Constituent(label='NP', start=0, end=2, posterior=...)
    """

    label: str
    start: int
    end: int
    posterior: float


@dataclass(frozen=True)
class Parse:
    """A parse is a tree with what the model knows about it. `Parser.kbest` and `Parser.parse_text` return parses.

    Attributes:
        tree: The tree.
        fallback: The reason why the model did not choose this tree, or the empty string if it did.
        log_prob: log P(tree | words), which is -inf for a fallback tree. With several experts, P is the weighted
            mean of their probabilities, because their product has no exact sum over trees.
        constituents: The phrases below the root, parents first.
        offsets: Where each word's characters start and end in the text. Only `parse_text` fills this.
        marginals: What `Parser.marginals` returns for the sentence. Only `lveg parse --marginals` fills this.

    Example:
        >>> [parse] = parser.parse_text("The dog ran.")
        >>> print(parse.tree)
        (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
        >>> parse.words, list(parse.offsets)
        (['The', 'dog', 'ran', '.'], [(0, 3), (4, 7), (8, 11), (11, 12)])
    """

    tree: Tree
    fallback: str = ""
    log_prob: float | None = None
    constituents: Sequence[Constituent] = ()
    offsets: Sequence[tuple[int, int]] = ()
    marginals: Sequence[Constituent] = field(default=(), repr=False)

    @property
    def words(self) -> list[str]:
        return self.tree.words()


class Line(NamedTuple):
    """A line is the answer for one sentence as text. It is empty if the sentence has no words."""

    text: str
    fallback: str = ""  # as in `Parse`


class Span(tuple[str, int, int]):
    """A span is an entity or a chunk that a tagger has found, as the tuple `(label, start, end)`.

    Attributes:
        label: Its type, such as `PER` for the tags `B-PER` and `I-PER`.
        start: The position of its first word, counted from 0.
        end: The position after its last word.
        probability: The probability that just these words form a span of this type. It is not calibrated.
        offsets: Where its characters start and end in the text, if it comes from raw text.

    Example:
        >>> sentences = [[("Ana", "B-PER"), ("Lima", "I-PER"), ("left", "O")]] * 20
        >>> finder = lveg.train(sentences, sentences, out="runs/names")
        >>> [span] = finder.tag_text("Ana Lima left")[0].spans
        >>> span, span.offsets, span.probability > 0.9
        (('PER', 0, 2), (0, 8), True)
    """

    probability: float
    offsets: tuple[int, int] | None

    def __new__(
        cls, label: str, start: int, end: int, probability: float, offsets: tuple[int, int] | None = None
    ) -> Self:
        span = super().__new__(cls, (label, start, end))
        span.probability = probability
        span.offsets = offsets
        return span

    def __reduce__(self) -> tuple:
        return Span, (*self, self.probability, self.offsets)

    label = property(itemgetter(0))
    start = property(itemgetter(1))
    end = property(itemgetter(2))


class Tagging(NamedTuple):
    tags: list[str]
    posteriors: list[float]
    spans: Sequence[Span] | None = None  # if the tags mark any

    def placed_spans(self, offsets: Sequence[tuple[int, int]] | None) -> list[Span]:
        """Return the spans with their offsets, given those of the words."""
        if not offsets:
            return list(self.spans or ())
        return [
            Span(*own, own.probability, (offsets[own.start][0], offsets[own.end - 1][1])) for own in self.spans or ()
        ]


@dataclass(frozen=True)
class TokenizedText:
    """A tokenized text is one sentence of raw text, cut into words. `tokenize` returns a list of them.

    Attributes:
        words: The sentence's words.
        offsets: Where each word's characters start and end in the text. The words of a multiword token, such as the
            `de` and `le` of the French `du`, all have that token's offsets.

    Example:
        >>> [sentence] = tagger.tokenize("It didn't run.")
        >>> list(zip(sentence.words, sentence.offsets))
        [('It', (0, 2)), ('did', (3, 6)), ("n't", (6, 9)), ('run', (10, 13)), ('.', (13, 14))]
    """

    words: list[str]
    offsets: Sequence[tuple[int, int]]


@dataclass(frozen=True)
class TaggedText:
    """A tagged text is one sentence of raw text with its tags. `Tagger.tag_text` returns a list of them.

    Attributes:
        words: The sentence's tokens.
        tags: Each word's tag.
        posteriors: The probability of each of those tags.
        offsets: Where each word's characters start and end in the text.
        spans: The entities or chunks, if the model's tags mark such spans.
        columns: The words' values in each column that the model predicts, by its name in `data.column`. `tags` is
            the first of them.

    Example:
        >>> [sentence] = tagger.tag_text("The dog ran.")
        >>> list(zip(sentence.words, sentence.tags))
        [('The', 'DT'), ('dog', 'NN'), ('ran', 'VBD'), ('.', '.')]
    """

    words: list[str]
    tags: list[str]
    posteriors: list[float]
    offsets: Sequence[tuple[int, int]]
    spans: list[Span] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict, repr=False)
