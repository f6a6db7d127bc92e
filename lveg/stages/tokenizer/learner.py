"""A model learns its tokenizer from raw text, or from words in a script with no spaces. It may also borrow one."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, pairwise, repeat

import numpy as np

from lveg.corpus.styles import FINAL_STOPS
from lveg.corpus.written import Written
from lveg.models.stage import Stage
from lveg.native.table import Gradient
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings
from lveg.stages.tokenizer.atoms import CASE, LOWER
from lveg.stages.tokenizer.dictionary import Dictionary, other_folds
from lveg.stages.tokenizer.features import WAS_CAPITAL, WAS_LOWER, WAS_TOKEN, keys_so_far
from lveg.stages.tokenizer.logistic import bits_for
from lveg.stages.tokenizer.passage_learner import PassageLearner, kept_from, source_of_tokenizer, training_passages
from lveg.stages.tokenizer.passages import Passage, labelled, passages_of, respaced, restyled
from lveg.stages.tokenizer.stage import LearnedTokenizer
from lveg.training.corpus import TrainingData
from lveg.training.learner import Minibatch

_FEATURES_OF_A_TOKEN = {"tokens": 12, "sentences": 4}  # new ones, roughly
_SHUFFLED = 0.7  # of the passages, so that each sentence meets other neighbours
_RESPACED = 0.3  # of the passages
_TOKENS_IN_A_PASSAGE_OF_DEV = 3000


@LEARNERS.register("tokenizer")
class TokenizerLearner(PassageLearner):
    usual_epochs = 16

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> Stage | None:
        """Return the tokenizer to keep or to train, or None if the model is left with the English rules."""
        written = data.corpus.written
        if source := source_of_tokenizer(data):
            return kept_from(source, name, data, settings)
        if not (written.shows_raw_text or written.is_unspaced):
            return None
        tokens = int(written.train.sizes.sum())
        has_inner_spaces = any(len(token.split()) > 1 for sentence in written.train for token in sentence.tokens)
        metadata = {
            "origin": "",
            "had_raw_text": written.shows_raw_text,
            "scripts": written.scripts,
            "has_inner_spaces": has_inner_spaces,
            "has_stops": 2 * sum(sentence.tokens[-1] in FINAL_STOPS for sentence in written.train) > len(written.train),
            "bits": {name: bits_for(features * tokens) for name, features in _FEATURES_OF_A_TOKEN.items()},
        }
        dictionary = Dictionary.of(chain.from_iterable(map(_entries, training_passages(written))))
        return LearnedTokenizer(data.grammar, settings, metadata, dictionary._asdict())

    def loss(self, batch: Minibatch, gradients: dict[str, Gradient]) -> dict[str, float]:
        """The ends of sentences are learned between the right tokens, and not between the tokenizer's own."""
        stage: LearnedTokenizer = self.stage
        loss = 0.0
        for passage, style, random in self.styled(batch):
            if random.random() < _SHUFFLED:
                passage = passage._replace(sentences=random.sample(passage.sentences, len(passage.sentences)))
            sentences = restyled(passage, style)
            if random.random() < _RESPACED:
                sentences = list(map(respaced, sentences))
            text, atoms, begins_token, begins_sentence = labelled(sentences)
            visible = other_folds(passage.fold)
            _, gaps = stage.fixed_gaps(text, atoms)
            decisions = stage.token_decisions(atoms, gaps, visible)
            loss += decisions.loss(stage.tables["tokens"], begins_token[gaps], gradients["tokens"])
            decisions = stage.sentence_decisions(atoms, begins_token, visible)
            loss += decisions.loss(stage.tables["sentences"], begins_sentence[begins_token][1:], gradients["sentences"])
        return {"loss": loss}

    def matches(self, stage: LearnedTokenizer, dev: Sequence[Written]) -> dict[str, tuple[int, int, int]]:
        counts = np.zeros((2, 3), int)
        for passage in passages_of(dev, len(dev), _TOKENS_IN_A_PASSAGE_OF_DEV):
            gold = [sentence.tokens for sentence in passage.sentences]
            guess = stage.split("".join(sentence.text for sentence in passage.sentences)).sentences
            counts[0] += _matches(chain(*gold), chain(*guess))
            counts[1] += _matches(map("".join, gold), map("".join, guess))
        return {"tokens": tuple(counts[0].tolist()), "sentences": tuple(counts[1].tolist())}


def _entries(passage: Passage) -> Iterator[tuple[int, int, int]]:
    """Yield the dictionary's entries for each token, and one with no facts for each beginning of a token."""
    _, atoms, begins_token, begins_sentence = labelled(passage.sentences)
    case = atoms.properties[begins_token, CASE]
    of_case = (case == LOWER) << WAS_LOWER | ((case > LOWER) & ~begins_sentence[begins_token]) << WAS_CAPITAL
    facts = np.zeros(len(begins_token), int)
    facts[np.append(begins_token[1:], True)] = 1 << WAS_TOKEN | of_case
    return zip(keys_so_far(atoms.properties, begins_token).tolist(), facts.tolist(), repeat(passage.fold))


def _matches(gold: Iterable[str], guess: Iterable[str]) -> tuple[int, int, int]:
    """Count the pieces that two ways to cut one text have in common, and those of each."""

    def spans(pieces: Iterable[str]) -> set[tuple[int, int]]:
        return set(pairwise([0, *accumulate(len(piece) - piece.count(" ") for piece in pieces)]))

    gold_spans = spans(gold)
    guessed_spans = spans(guess)
    return len(gold_spans & guessed_spans), len(gold_spans), len(guessed_spans)
