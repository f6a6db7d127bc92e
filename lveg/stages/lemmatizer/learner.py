"""The lemmatizer is counted from the corpus, and takes no steps."""

from collections import Counter

from lveg.corpus.tagged import tag_columns
from lveg.errors import InputError
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings
from lveg.stages.lemmatizer.stage import Lemmatizer
from lveg.training.corpus import TrainingData
from lveg.training.learner import Learner


@LEARNERS.register("lemmatizer")
class LemmaLearner(Learner):
    is_counted = True

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> Lemmatizer:
        counts = Counter(data.corpus.tally.lemmas)
        if not counts:
            raise InputError("data.column names lemma, but no word of the corpus has one")
        for earlier in data.earlier.writing("answers") if data.earlier else ():
            if isinstance(earlier, Lemmatizer):
                counts += earlier.counts
        return Lemmatizer.of(data.grammar, settings, counts, is_alone=len(tag_columns(settings.data.column)) == 1)
