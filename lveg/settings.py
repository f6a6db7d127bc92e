"""Every setting, with its default and its range. `docs/settings.md` says what each one does."""

from dataclasses import dataclass, field
from typing import Any


def _among(*choices: str) -> Any:
    return field(default=choices[0], metadata={"choices": choices})


def _number(default: float, low: float, high: float = float("inf")) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class DataSettings:
    encoding: str = ""
    function_tags: bool = False
    column: str = _among("upos", "xpos")
    max_length: int = _number(50, 1)
    held_out: float = _number(0.1, 0.001, 0.5)


@dataclass(frozen=True)
class LexiconSettings:
    kind: str = _among("smoothed", "paper")
    signatures: str = _among("auto", "english", "none")
    rare: int = _number(10, 0)
    smoothing: float = _number(0.7, 1e-6)
    affix_smoothing: float = _number(5.0, 1e-6)
    suffix: int = _number(4, 0, 20)
    prefix: int = _number(3, 0, 20)
    prefix_weight: float = _number(0.7, 0, 1)
    rule_count: int = _number(3, 1)
    shape_rule_count: int = _number(20, 1)
    floor: float = _number(1e-3, 0, 0.99)
    max_tags: int = _number(12, 1)


@dataclass(frozen=True)
class ForestSettings:
    p_min: float = _number(3e-4, 0, 1)
    edge_min: float = _number(3e-5, 0, 1)
    train_p_min: float = _number(1e-4, 0, 1)
    train_edge_min: float = _number(2e-5, 0, 1)
    max_length: int = _number(400, 1, 2000)


# What `lveg parse --fast` sets.
FAST: dict[str, Any] = {
    "forest.p_min": 3e-3,
    "forest.edge_min": 3e-4,
    "chart.component_pruning": "hard",
    "chart.k_hard": 16,
}


@dataclass(frozen=True)
class ModelSettings:
    family: str = _among("gaussian", "subtypes", "log-subtypes", "markov")
    components: int = _number(8, 1, 64)
    mean_components: float = _number(2.0, 1, 64)
    max_components: int = _number(16, 1, 64)
    dimension: int = _number(4, 1, 64)
    covariance: str = _among("spherical", "diagonal")
    alpha: float = _number(0.0, 0)
    spread: float = _number(0.5, 0, 10)
    sharing: bool = True
    subtypes: int = _number(16, 1, 128)
    subtypes_by_symbol: str = ""
    anchor: str = _among("none", "surface", "network")
    vote: float = _number(1.0, 1e-3)


@dataclass(frozen=True)
class ChartSettings:
    backend: str = _among("auto", "torch", "numba")
    device: str = "cpu"
    component_pruning: str = _among("none", "adaptive", "hard")
    k_min: int = _number(20, 1)
    train_k_min: int = _number(40, 1)
    k_max: int = _number(50, 1)
    theta: float = _number(0.35, 0, 1)
    k_hard: int = _number(40, 1)
    negligible: float = _number(1e-5, 0, 0.01)


@dataclass(frozen=True)
class TrainSettings:
    method: str = _among("adam", "adam-split", "em", "count", "split-merge", "spectral", "cluster")
    seed: int = _number(1, 0, 2**32 - 1)
    epochs: int = _number(6, 1)
    passes: int = _number(1, 1)
    batch_size: int = _number(32, 1)
    sort_window: int = _number(1, 1)
    learning_rate: float = _number(0.04, 0)
    epsilon: float = _number(0.01, 1e-30)
    decay_from: float = _number(0.5, 0, 1)
    average: float = _number(0.5, 0)
    margin: float = _number(1.0, 0, 10)
    smoothing: float = _number(0.01, 0, 1)
    lexical_smoothing: float = _number(1.0, 0)
    merge: float = _number(0.5, 0, 1)
    checkpoint_seconds: float = _number(180.0, 0)


@dataclass(frozen=True)
class DecodeSettings:
    decoder: str = _among("max-rule-product", "max-recall", "viterbi")
    bracket_cost: float = _number(0.35, 0, 1)


@dataclass(frozen=True)
class MarkovSettings:
    vertical: int = _number(1, 0)
    horizontal: int = _number(2, 0)
    least_count: int = _number(20, 0)
    tag_parent: bool = True
    unary_internal: bool = True
    unary_dt: bool = True
    unary_rb: bool = False
    split_in: bool = True
    split_aux: bool = True
    split_cc: bool = True


@dataclass(frozen=True)
class SpectralSettings:
    rank: int = _number(32, 1, 512)
    smoothing: float = _number(5.0, 0)


@dataclass(frozen=True)
class SurfaceSettings:
    bits: int = _number(22, 8, 28)
    word_count: int = _number(20, 1)
    learning_rate: float = _number(0.02, 0)
    epsilon: float = _number(0.1, 1e-30)


@dataclass(frozen=True)
class NetworkSettings:
    width: int = _number(200, 1)
    layers: int = _number(2, 1)
    embedding: int = _number(100, 1)
    hidden: int = _number(200, 1)
    dropout: float = _number(0.33, 0, 0.9)
    word_dropout: float = _number(0.15, 0, 1)
    learning_rate: float = _number(0.002, 0)
    vectors: str = ""
    transformer: str = ""


@dataclass(frozen=True)
class Settings:
    task: str = _among("parse", "tag")
    data: DataSettings = DataSettings()
    lexicon: LexiconSettings = LexiconSettings()
    forest: ForestSettings = ForestSettings()
    model: ModelSettings = ModelSettings()
    markov: MarkovSettings = MarkovSettings()
    spectral: SpectralSettings = SpectralSettings()
    surface: SurfaceSettings = SurfaceSettings()
    network: NetworkSettings = NetworkSettings()
    chart: ChartSettings = ChartSettings()
    train: TrainSettings = TrainSettings()
    decode: DecodeSettings = DecodeSettings()
    # The members of a product by name, each with the dotted settings in which it differs. Empty for a single model.
    members: dict[str, dict[str, Any]] = field(default_factory=dict)
