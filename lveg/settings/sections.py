"""All models share these settings. A part with settings of its own registers a `Section` in its own file."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from lveg.corpus.tagged import LEMMA, names_in
from lveg.limits import MAX_TAGS, MAX_WORKERS
from lveg.registry import ANCHORS, DECODERS, ESTIMATORS, FAMILIES, FORMATS, PRUNERS
from lveg.settings.fields import name_or_number, number, one_of, registered, text

BY_THE_WORKERS = -1  # the value of `train.lag` or `train.replicas` that leaves it to the number of workers
LATEST_READING = 3  # the highest value of `data.reading`


@dataclass(frozen=True)
class Section:
    """A section is one table of a recipe, such as `[train]`."""

    per_member: ClassVar[bool] = True  # whether the members of a product may differ in it
    adjustable: ClassVar[bool] = False  # whether all of it can be changed in a trained model
    structure: ClassVar[tuple[str, ...]] = ()  # the keys that a model keeps when it is adapted to new data


OwnSection = TypeVar("OwnSection", bound=Section)


@dataclass(frozen=True)
class DataSettings(Section):
    per_member = False

    reading: int = number(1, 1, LATEST_READING, adjustable=True)
    format: str = registered(FORMATS, "auto")
    encoding: str = ""
    lemmas: str = one_of("auto", "none", "hyphen", "punctuation", "second-word", "node", adjustable=True)
    function_tags: bool = False
    function_separator: str = ""
    punctuation: str = ""
    column: str = name_or_number("upos", adjustable=True)
    features: str = name_or_number("", adjustable=True)
    word_field: str = text(adjustable=True)
    spans: str = one_of("none", "auto", "iob1", "iob2", "bioes", adjustable=True)
    max_length: int = number(50, 1)
    held_out: float = number(0.1, 0.001, 0.5)
    gold_repeats: int = number(2, 1, 100)
    unlabelled: str = one_of("tokens", "text", "auto")
    min_confidence: float = number(0.0, 0, 1)
    restyle: float = number(0.0, 0, 1)

    @property
    def has_lemmas(self) -> bool:
        """Say whether a tagger predicts lemmas by editing words. An earlier reading takes them for ordinary tags."""
        return self.reading >= 3 and LEMMA in names_in(self.column)


@dataclass(frozen=True)
class LexiconSettings(Section):
    per_member = False
    structure = ("kind", "signatures", "rare", "dense_tags")

    kind: str = one_of("smoothed", "paper")
    signatures: str = one_of("auto", "english", "none")
    case: str = one_of("as-typed", "by-sentence")
    rare: int = number(10, 0)
    smoothing: float = number(0.7, 1e-6)
    affix_smoothing: float = number(5.0, 1e-6)
    suffix: int = number(4, 0, 20)
    prefix: int = number(3, 0, 20)
    prefix_weight: float = number(0.7, 0, 1)
    rule_count: int = number(3, 1)
    shape_rule_count: int = number(20, 1)
    floor: float = number(1e-3, 0, 0.99, adjustable=True)
    max_tags: int = number(12, 1, adjustable=True)
    dense_tags: int = number(MAX_TAGS, 0)


@dataclass(frozen=True)
class ForestSettings(Section):
    per_member = False
    structure = ("pruner",)

    pruner: str = registered(PRUNERS, "treebank")
    keep_brackets: bool = False
    p_min: float = number(3e-4, 0, 1, adjustable=True)
    edge_min: float = number(3e-5, 0, 1, adjustable=True)
    train_p_min: float = number(1e-4, 0, 1)
    train_edge_min: float = number(2e-5, 0, 1)
    tag_min: float = number(0.0, 0, 1, adjustable=True)
    max_length: int = number(400, 1, 2000, adjustable=True)


@dataclass(frozen=True)
class ModelSettings(Section):
    structure = (
        "family",
        "components",
        "dimension",
        "covariance",
        "sharing",
        "subtypes",
        "subtypes_by_symbol",
        "anchor",
    )

    family: str = registered(FAMILIES, "gaussian")
    components: int = number(8, 1, 64)
    mean_components: float = number(2.0, 1, 64)
    max_components: int = number(16, 1, 64)
    dimension: int = number(4, 1, 64)
    covariance: str = one_of("spherical", "diagonal")
    log_variance_bound: float = number(6.0, 0, 6)
    alpha: float = number(0.0, 0)
    spread: float = number(0.5, 0, 10)
    sharing: bool = True
    subtypes: int = number(16, 1, 128)
    subtypes_by_symbol: str = ""
    anchor: str = registered(ANCHORS, "none")
    vote: float = number(1.0, 1e-3, adjustable=True)


@dataclass(frozen=True)
class ChartSettings(Section):
    adjustable = True

    backend: str = one_of("auto", "torch", "numba")
    device: str = "cpu"
    component_pruning: str = one_of("none", "adaptive", "hard")
    k_min: int = number(20, 1)
    train_k_min: int = number(40, 1)
    k_max: int = number(50, 1)
    theta: float = number(0.35, 0, 1)
    k_hard: int = number(40, 1)
    negligible: float = number(1e-5, 0, 0.01)


@dataclass(frozen=True)
class TrainSettings(Section):
    method: str = registered(ESTIMATORS, "adam")
    seed: int = number(1, 0, 2**32 - 1)
    epochs: int = number(6, 1, 10**9)
    passes: int = number(1, 1, 10**9)
    batch_size: int = number(32, 1, 10**9)
    sort_window: int = number(1, 1, 10**9)
    lag: int = number(0, BY_THE_WORKERS, 256)
    replicas: int = number(1, BY_THE_WORKERS, MAX_WORKERS)
    learning_rate: float = number(0.04, 0)
    epsilon: float = number(0.01, 1e-30)
    decay_from: float = number(0.5, 0, 1)
    average: float = number(0.5, 0)
    margin: float = number(1.0, 0, 10)
    smoothing: float = number(0.01, 0, 1)
    lexical_smoothing: float = number(1.0, 0)
    merge: float = number(0.5, 0, 1)
    checkpoint_seconds: float = number(180.0, 0)
    calibrate: bool = False


@dataclass(frozen=True)
class DecodeSettings(Section):
    per_member = False
    adjustable = True

    decoder: str = registered(DECODERS, "max-rule-product")
    bracket_cost: float = number(0.35, 0, 1)


@dataclass(frozen=True)
class ProductSettings(Section):
    per_member = False
    adjustable = True

    inference: str = one_of("independent", "adf", "ep")
    iterations: int = number(3, 1, 1000)

    def joins(self, members: int) -> bool:
        """Return whether so many members are joined as the factors of one model, and are not an expert each."""
        return self.inference != "independent" and members > 1


@dataclass(frozen=True)
class Settings:
    task: str = one_of("parse", "tag")
    data: DataSettings = DataSettings()
    lexicon: LexiconSettings = LexiconSettings()
    forest: ForestSettings = ForestSettings()
    model: ModelSettings = ModelSettings()
    chart: ChartSettings = ChartSettings()
    train: TrainSettings = TrainSettings()
    decode: DecodeSettings = DecodeSettings()
    # The registered sections that differ from their defaults, by class.
    own_sections: dict[type, Any] = field(default_factory=dict)
    # The members of a product by name, each with the dotted settings in which it differs. Empty for a single model.
    members: dict[str, dict[str, Any]] = field(default_factory=dict)
    product: ProductSettings = ProductSettings()

    def of(self, section: type[OwnSection]) -> OwnSection:
        """Return a registered section, as in `settings.of(NetworkSettings).width`."""
        return self.own_sections.get(section) or section()


class Part:
    """A part is what a setting can name: a pruner, a family of weights, an anchor, a decoder or an estimator."""

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Raise an `InputError` if the part cannot work with the rest of these settings."""
