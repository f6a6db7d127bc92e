"""Train and score one choice of settings after another, keeping whatever two of them have in common."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from lveg.errors import RunError
from lveg.forest.learned import Learned
from lveg.grammar.grammar import Derivation
from lveg.models.model import Model
from lveg.networks.settings import NetworkSettings
from lveg.parallel.pool import LocalPool
from lveg.registry import ESTIMATORS, PRUNERS
from lveg.settings.keys import apply, member_settings
from lveg.settings.sections import Settings
from lveg.training.dataset import Dataset
from lveg.training.forest_cache import ForestCache, ForestFile
from lveg.training.pruner_trainer import PrunerTrainer
from lveg.training.trainer import Trainer, initial_model

Changes = dict[str, Any]
# Scores some trials side by side. Those that a stopped search had finished cost nothing.
Scorer = Callable[[Sequence[Changes]], list[float]]

Kept = TypeVar("Kept")


class TrialRunner:
    """Each worker has one. The grammar, its SVDs and the forests last until a trial changes what they depend on."""

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        self.dataset = dataset
        self._settings = settings
        self._kept: dict[str, tuple[Hashable, Any]] = {}

    def __call__(self, changes: Changes) -> float:
        """The best dev score of any epoch, or 0 if training diverges at once."""
        settings = apply(self._settings, changes)
        grammar_needs = (settings.lexicon, settings.data.max_length)
        grammar, derivations = self._keep("grammar", grammar_needs, lambda: self.dataset.derive(settings))

        forest = settings.forest
        encoder = settings.of(NetworkSettings).transformer
        of_training = (settings.train.seed, settings.train.lag, encoder) if PRUNERS[forest.pruner].learns else None
        pruner_needs = (grammar_needs, forest.pruner, _shared_sections(settings), of_training)
        conditional = any(ESTIMATORS[own.train.method].conditional for own in member_settings(settings).values())
        training_needs = (pruner_needs, forest.train_p_min, forest.train_edge_min, conditional)
        cache = ForestCache(
            training=self._keep("training forests", training_needs, ForestFile),
            dev=self._keep("dev forests", (pruner_needs, forest), dict),
        )

        model = initial_model(grammar, derivations, settings)
        if model.pruner_is_untrained:
            try:
                learned = self._keep("pruner", pruner_needs, lambda: _train_pruner(model, derivations))
            except RunError:
                return 0.0
            model = replace(model, pruner=learned)
        trainer = Trainer(model, derivations, self.dataset, cache=cache, quiet=True)
        trainer.prepare(LocalPool())
        with suppress(RunError):
            while not trainer.finished:
                for _ in trainer.steps():
                    pass
                trainer.end_epoch()
                trainer.epoch_result()
        return max((line["dev"][self.dataset.headline] for line in trainer.progress.metrics), default=0.0)

    def _keep(self, name: str, needs: Hashable, make: Callable[[], Kept]) -> Kept:
        if name not in self._kept or self._kept[name][0] != needs:
            self._kept[name] = (needs, make())
        return self._kept[name][1]


def _train_pruner(model: Model, derivations: Sequence[Derivation]) -> Learned:
    trainer = PrunerTrainer(model, derivations)
    for _ in trainer.steps(LocalPool()):
        pass
    return trainer.result()


def _shared_sections(settings: Settings) -> frozenset[Any]:
    """The registered sections that no member has its own of, which is where a pruner keeps its settings."""
    return frozenset(section for section in settings.own_sections.values() if not section.per_member)
