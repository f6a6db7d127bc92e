"""A run keeps its corpus as it is written too, because the tokenizer learns from that."""

from collections import Counter
from functools import cached_property
from itertools import islice

from lveg.corpus.scripts import UNSPACED, letters_by_script
from lveg.corpus.split_words import mark_of
from lveg.corpus.written import Written
from lveg.training.shards import Shards

_SENTENCES_JUDGED = 2000
_LEAST_FRACTION_WITH_TEXT = 0.2  # of the sentences; one with no punctuation may need no SpaceAfter=No
_LEAST_FRACTION_OF_A_SCRIPT = 0.02  # of the letters


class WrittenCorpus:
    def __init__(self) -> None:
        self.train: Shards[Written] = Shards((), _length)
        self.dev: list[Written] = []
        self.with_text = 0  # the training sentences that show their raw text
        self.with_expansions = 0  # those that have multiword tokens

    def add(self, sentence: Written) -> None:
        """Add a training sentence. `train.close` must follow the last."""
        self.train.append(sentence)
        self.with_text += sentence.spaces is not None
        self.with_expansions += bool(sentence.expansions)

    @property
    def shows_raw_text(self) -> bool:
        return self.with_text > _LEAST_FRACTION_WITH_TEXT * len(self.train)

    @cached_property
    def scripts(self) -> list[str]:
        """These are the scripts that the corpus has more than a few words in, with the commonest first."""
        letters = letters_by_script(Counter("".join(token for own in self._sample for token in own.tokens)))
        return [name for name, count in letters.most_common() if count >= _LEAST_FRACTION_OF_A_SCRIPT * letters.total()]

    @property
    def is_unspaced(self) -> bool:
        """Say whether the corpus's main script has no spaces between words."""
        return any(script in UNSPACED for script in self.scripts[:1])

    @cached_property
    def mark(self) -> str:
        """This is the mark with which the treebank splits words, if it does."""
        return "" if self.shows_raw_text else mark_of(sentence.tokens for sentence in self._sample)

    @cached_property
    def _sample(self) -> list[Written]:
        return list(islice(self.train, 0, None, 1 + len(self.train) // _SENTENCES_JUDGED))


def _length(sentence: Written) -> int:
    return len(sentence.tokens)
