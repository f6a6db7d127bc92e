"""Train and score one choice of settings after another, keeping whatever two of them have in common."""

from collections.abc import Callable, Sequence
from typing import Any

from lveg.config import apply
from lveg.errors import RunError
from lveg.grammar.grammar import Derivation, Grammar
from lveg.settings import Settings
from lveg.training.corpus import Corpus
from lveg.training.trainer import Trainer, initial_model
from lveg.training.workers.pool import LocalPool

Changes = dict[str, Any]
# Scores some trials side by side. Those that a stopped search had finished cost nothing.
Scorer = Callable[[Sequence[Changes]], list[float]]


class Laboratory:
    """Each worker has one. The grammar, its SVDs and the forests last until a trial changes what they need."""

    def __init__(self, corpus: Corpus, settings: Settings) -> None:
        self.corpus, self.settings = corpus, settings
        self._grammar: tuple[Any, Grammar, list[Derivation]] | None = None
        self._training: tuple[Any, LocalPool] | None = None
        self._dev: tuple[Any, dict] | None = None

    def score(self, changes: Changes) -> float:
        """The best dev score of any epoch, or 0 if training diverges at once."""
        settings = apply(self.settings, changes)
        needs = (settings.lexicon, settings.data.max_length)
        if not self._grammar or self._grammar[0] != needs:
            self._grammar, self._training, self._dev = (needs, *self.corpus.derive(settings)), None, None
        _, grammar, derivations = self._grammar
        model = initial_model(grammar, derivations, settings)
        if not self._dev or self._dev[0] != settings.forest:
            self._dev = (settings.forest, {})
        model.remembered = self._dev[1]
        trainer = Trainer(model, derivations, self.corpus, quiet=True)
        forests = (settings.forest.train_p_min, settings.forest.train_edge_min, trainer.examples.conditional)
        if not self._training or self._training[0] != forests:
            self._training = (forests, LocalPool())
            trainer.prepare(self._training[1])
        pool = self._training[1]
        pool.replaced(model)
        try:
            while not trainer.finished:
                for _ in trainer.steps(pool):
                    pass
                trainer.score(pool)
        except RunError:
            pass
        return max((line["dev"][self.corpus.headline] for line in trainer.progress.metrics), default=0.0)
