"""Train and score one choice of settings after another, keeping whatever two of them have in common."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Any, TypeVar

from lveg.errors import RunError
from lveg.models.model import Model
from lveg.models.stage import Stage, wanted_stages
from lveg.networks.provided import Provided, providing
from lveg.networks.settings import NetworkSettings
from lveg.parallel.pool import LocalPool
from lveg.registry import ESTIMATORS, LEARNERS
from lveg.settings.keys import apply, member_settings
from lveg.settings.sections import Settings
from lveg.stages.members.forest_cache import ForestCache, ForestFile
from lveg.stages.members.learner import MemberLearner
from lveg.training.corpus import Corpus, TrainingData
from lveg.training.trainer import Trainer, initial_model

Changes = dict[str, Any]
# Scores some trials side by side. Those that a stopped search had finished cost nothing.
Scorer = Callable[[Sequence[Changes]], list[float]]

Kept = TypeVar("Kept")


class TrialRunner:
    """Each worker has a runner.

    The grammar, its SVDs and the forests last until a trial changes what they depend on.
    """

    def __init__(self, corpus: Corpus, settings: Settings, pretrained: Provided | None = None) -> None:
        """Any encoders and word vectors that the trials need, and that are not in `pretrained`, are fetched."""
        self._pretrained = pretrained or {}
        self._corpus = corpus
        self._settings = settings
        self._kept: dict[str, tuple[Hashable, Any]] = {}

    def __call__(self, changes: Changes) -> float:
        """Return the best dev score of any epoch, or 0 if training diverges at once."""
        unscored = {"tokenizer.kind": "rules", "annotator.kind": "none"}  # dev is scored as cleaned trees
        settings = apply(self._settings, changes | unscored)
        grammar_needs = (settings.lexicon, settings.data.max_length)
        data = self._keep("grammar", grammar_needs, lambda: self._corpus.numbered(settings))

        forest = settings.forest
        network = settings.of(NetworkSettings)
        encoder = (network.transformer, network.encoder_layers, network.fixed_layers, network.spacing, network.bfloat16)
        before_members = takewhile(lambda stage: stage.name != "members", wanted_stages(settings))
        learns = any(stage.name in LEARNERS for stage in before_members)
        of_training = (settings.train.seed, settings.train.lag, settings.train.replicas, encoder) if learns else None
        pruner_needs = (grammar_needs, forest.pruner, _shared_sections(settings), of_training)
        conditional = any(ESTIMATORS[own.train.method].conditional for own in member_settings(settings).values())
        training_needs = (pruner_needs, forest.train_p_min, forest.train_edge_min, conditional)
        cache = ForestCache(
            training=self._keep("training forests", training_needs, ForestFile),
            dev=self._keep("dev forests", (pruner_needs, forest), dict),
        )

        with providing(self._pretrained):
            model = initial_model(data, settings)
        try:
            earlier_stages = self._keep("pruner", pruner_needs, partial(_stages_before_members, model, data))
        except RunError:
            return 0.0
        for trained in earlier_stages:  # they take this trial's settings for parsing
            values = {name: table.used for name, table in trained.tables.items()}
            model = model.with_stage(model.stage(trained.name).with_values(values))
        trainer = Trainer(model, "members", data, LocalPool())
        assert isinstance(trainer.learner, MemberLearner)
        trainer.learner.cache = cache
        with suppress(RunError):
            for _ in trainer.train():
                pass
        return max((line["dev"][trainer.learner.headline] for line in trainer.progress.metrics), default=0.0)

    def _keep(self, name: str, needs: Hashable, make: Callable[[], Kept]) -> Kept:
        if name not in self._kept or self._kept[name][0] != needs:
            self._kept[name] = (needs, make())
        return self._kept[name][1]


def _stages_before_members(model: Model, data: TrainingData) -> list[Stage]:
    """Train and return the stages that learn before the members do."""
    trained = []
    trainer = Trainer.first(model, data, LocalPool())
    while not trainer.learner.is_main:
        for _ in trainer.train():
            pass
        trained.append(trainer.best.stage(trainer.progress.stage))
        trainer = trainer.following() or trainer
    return trained


def _shared_sections(settings: Settings) -> frozenset[Any]:
    """Return the registered sections that no member has its own of, which is where a stage keeps its settings."""
    return frozenset(section for section in settings.own_sections.values() if not section.per_member)
