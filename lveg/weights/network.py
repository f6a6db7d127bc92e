"""This anchor weighs edges by a network that reads the sentence (Zhao et al. 2018, section 5)."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.grammar.binarize import Production
from lveg.grammar.grammar import Grammar
from lveg.grammar.origins import Origins, carry_rows, origins_of, side_by_side
from lveg.native.adam import AdamSettings
from lveg.native.stored import is_texts, require
from lveg.native.table import Gradient, Table
from lveg.networks import encoder_data
from lveg.networks.encoder_data import ENCODER, Pretrained
from lveg.networks.settings import NetworkSettings
from lveg.networks.vectors import WordVectors, fetch_vectors
from lveg.networks.vocabulary import UNKNOWN, Vocabulary, collect_vocabulary, extend_vocabulary
from lveg.registry import ANCHORS
from lveg.settings.sections import Settings
from lveg.weights.anchor import Anchor, EdgeWeights

if TYPE_CHECKING:
    from torch import Tensor

    from lveg.networks.edge_scorer import EdgeScorer
    from lveg.networks.encoder import Encoder

_PLACES_AT_ONCE = 700  # words and padding
_ENCODED_AT_ONCE = 600  # words


class _ScorePlaces(NamedTuple):
    spans: np.ndarray  # [spans, 3] those to score, as `EdgeScorer.forward` takes them
    of_edges: np.ndarray  # [2, edges] each edge's two places among the scores, or -1


@ANCHORS.register("network")
class NetworkAnchor(Anchor):
    """The table has a row for each embedding, and then one for each of the network's tensors.

    An encoder that is fine-tuned has a table of its own. Its vectors come after any word vectors from a file.
    """

    can_be_extended = True

    def __init__(
        self, grammar: Grammar, settings: Settings, metadata: dict[str, Any], constants: dict[str, np.ndarray]
    ) -> None:
        super().__init__(grammar, settings, metadata, constants)
        self.settings = settings.of(NetworkSettings)
        require(is_texts(metadata["features"]) and is_texts(metadata["letters"]), "the network's vocabulary")
        self.vocabulary = Vocabulary(metadata["features"], metadata["letters"])
        self._device = settings.chart.device
        self._word_vectors = None
        if "vectors" in metadata:
            is_natural = bool(metadata.get("natural_spelling"))
            self._word_vectors = WordVectors(metadata["vectors"], constants["vectors"], is_natural)
        self._encoder_tables = encoder_data.blank_tables(metadata, constants)
        if self._encoder_tables:
            self.words_at_once = _ENCODED_AT_ONCE
        self.adam = {
            "anchor": AdamSettings(learning_rate=self.settings.learning_rate, epsilon=1e-6, beta2=0.98),
            ENCODER: encoder_data.adam_at(self.settings.transformer_rate, metadata),
        }

        # A span has a score for each symbol and each chain, and a split for each symbol.
        self._chain_column = len(grammar.symbols) + np.cumsum(grammar.rules.arity == 1) - 1  # [rules]
        self.scorer = self._new_scorer(seed=0)
        embedding_rows = [self.settings.embedding] * self.vocabulary.features
        self.table = Table.zeros(np.array(embedding_rows + [own.numel() for own in self.scorer.stored_parameters()]))
        self.scorer.bind(self.table, self.table)

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> Self:
        network = settings.of(NetworkSettings)
        is_natural = settings.data.reading > 1
        start = Pretrained(metadata={}, constants={}, tables={})
        if network.has_encoder:
            from lveg.networks.encoder import fetch_encoder

            learns = network.transformer_rate != 0
            start = fetch_encoder(
                network.transformer,
                learns=learns,
                layers=network.encoder_layers,
                fixed_layers=network.fixed_layers,
                spacing=network.spacing,
                is_natural=is_natural,
            )
        if network.vectors:
            start.metadata["natural_spelling"] = is_natural
            start.metadata["vectors"], start.constants["vectors"] = fetch_vectors(network.vectors, sentences)
        metadata = start.metadata | collect_vocabulary(grammar.lexicon.spell, sentences)
        return cls(grammar, settings, metadata, start.constants)._started(start.tables, random)

    def extended(
        self, origins: Origins, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> Self:
        grammar = origins.grammar
        metadata = extend_vocabulary(self.metadata, grammar.lexicon.spell, sentences)
        anchor = type(self)(grammar, settings, metadata, self.constants)._started(self._encoder_tables, random)
        of_spans = 2 * self.settings.hidden
        chains = origins_of(_chains_of(grammar), _chains_of(self.grammar))
        by_layer = {
            "tag": origins.tags,
            "fencepost": side_by_side(np.arange(of_spans), of_spans, origins.symbols),
            "span": side_by_side(origins.symbols, len(self.grammar.symbols), chains),
        }
        earlier = self._arrays()
        for name, array in anchor._arrays().items():
            if name == "reader.belief.weight":
                carry_rows(array.T, earlier[name].T, origins.tags)
            else:
                carry_rows(array, earlier[name], by_layer.get(name.partition(".")[0]))
        return anchor

    @property
    def tables(self) -> dict[str, Table]:
        return super().tables | self._encoder_tables

    def place(self) -> None:
        if self._device != "cpu" and self.table.is_on_host:
            self.table = self.table.to(self._device)
            self._encoder_tables = {name: table.to(self._device) for name, table in self._encoder_tables.items()}
            self.scorer.bind(self.table, self.table)

    def log_weights(self, sentences: Sequence[Sequence[str]], forests: Forests) -> np.ndarray:
        log_weight = np.empty(len(forests.edges), np.float32)
        for group in _of_like_length([len(words) for words in sentences]):
            own = Forests.join([forests.one(i) for i in group])
            edges = np.concatenate([np.arange(*forests.first_edge[i : i + 2]) for i in group])
            log_weight[edges] = self.weigh([sentences[i] for i in group], own).log_weight
        return log_weight

    def weigh(
        self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None
    ) -> EdgeWeights:
        import torch

        from lveg.networks.reader import Tokens

        self.place()
        lexicon = self.grammar.lexicon
        lengths = np.array([len(words) for words in sentences])
        spelled = self.vocabulary.spell([lexicon.spell(word) for words in sentences for word in words])
        features = spelled.features[spelled.of_token]
        randoms = [] if seeds is None else [np.random.default_rng(seed) for seed in seeds]
        if randoms:
            candidates = lexicon.candidates(sentences, forests.gold_tags(), leave_out=True, every_tag=True)
            draws = np.concatenate([random.random(length) for random, length in zip(randoms, lengths, strict=True)])
            features[draws < self.settings.word_dropout, 0] = UNKNOWN
        else:
            candidates = lexicon.candidates(sentences, every_tag=True)

        def draw(count: int) -> np.ndarray:
            return np.stack([random.random(count, np.float32) for random in randoms])

        places = self._locate(forests, lengths)
        with torch.set_grad_enabled(bool(randoms)):
            tokens = Tokens(
                features=features,
                beliefs=np.sqrt(lexicon.tag_probabilities(candidates)),
                lengths=lengths,
                pretrained=self.pretrained_vectors(sentences, seeds),
                spelled=spelled,
            )
            scores = self.scorer(tokens, places.spans, draw if randoms else None)
        weights = _NetworkWeights(self, scores, places.of_edges)
        # The chart adds the lexicon's whole log weight, as the bias of a tag's node.
        weights.log_weight -= (1 - self.settings.lexicon_weight) * forests.nodes["bias"][forests.parents()]
        return weights

    def pretrained_vectors(self, sentences: Sequence[Sequence[str]], seeds: np.ndarray | None) -> "Tensor | None":
        """Return the word vectors beside the encoder's, as [tokens, size], or None if the anchor has neither."""
        import torch

        vectors = []
        if self._word_vectors:
            vectors.append(self.scorer.reader.put(self._word_vectors(sentences)))
        if ENCODER in self.metadata:
            is_final = seeds is None and self._encoder_tables
            encoder = self._final_encoder if is_final else self._encoder
            vectors.append(encoder(sentences, None if seeds is None else seeds.tolist()))
        return torch.cat(vectors, 1) if vectors else None

    def bind_gradients(self, gradients: dict[str, Gradient]) -> None:
        """Have the next backward pass add to these gradients."""
        self.scorer.bind_gradients(gradients["anchor"], gradients["anchor"])
        if ENCODER in self.metadata:
            self._encoder.bind_gradients(gradients)

    @cached_property
    def _encoder(self) -> "Encoder":
        return self._open_encoder(is_final=False)

    @cached_property
    def _final_encoder(self) -> "Encoder":
        """This encoder serves an anchor whose parameters no longer change."""
        return self._open_encoder(is_final=True)

    def _open_encoder(self, is_final: bool) -> "Encoder":
        from lveg.networks.encoder import open_encoder

        stored = Pretrained(metadata=self.metadata, constants=self.constants, tables=self._encoder_tables)
        is_fused = self.settings.backend == "numba"
        return open_encoder(stored, self._device, is_final=is_final, bfloat16=self.settings.bfloat16, is_fused=is_fused)

    def _new_scorer(self, seed: int, initialized: bool = False) -> "EdgeScorer":
        import torch

        from lveg.networks.edge_scorer import EdgeScorer
        from lveg.networks.reader import ReaderSizes

        grammar = self.grammar
        settings = self.settings
        sizes = ReaderSizes(
            features=self.vocabulary.features,
            embedding=settings.embedding,
            tags=len(grammar.tags),
            width=settings.width,
            layers=settings.layers,
            pretrained=(self._word_vectors.size if self._word_vectors else 0) + encoder_data.size_of(self.metadata),
            letters=self.vocabulary.letters,
            has_ends=True,
        )
        split_scores = 0 if grammar.is_linear else len(grammar.symbols)
        span_scores = 0 if grammar.is_linear else len(grammar.symbols) + len(_chains_of(grammar))
        with torch.random.fork_rng([]), torch.no_grad():
            torch.default_generator.manual_seed(seed)
            scorer = EdgeScorer(sizes, settings.dropout, settings.hidden, span_scores, split_scores)
            if initialized:
                scorer.initialize()
        return scorer

    def _started(self, encoder_tables: dict[str, Table], random: np.random.Generator) -> Self:
        """Give the network random parameters, and the encoder those of these tables."""
        self.scorer.load_state_dict(self._new_scorer(int(random.integers(2**62)), initialized=True).state_dict())
        embeddings = self._arrays()["embeddings"]
        embeddings[:] = random.normal(0, 0.05, embeddings.shape)
        for name, table in self._encoder_tables.items():
            table.assign(encoder_tables[name].used)
        return self

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return the network's parameters by name. On the CPU they share its memory."""
        tensors = {"embeddings": self.scorer.reader.embeddings} | self.scorer.state_dict()
        return {name: tensor.cpu().numpy() for name, tensor in tensors.items()}

    def _locate(self, forests: Forests, lengths: np.ndarray) -> _ScorePlaces:
        """Find the two scores that add up to each edge's log weight.

        A word's edge has its tag's score alone. Any other edge has its span's score for its parent, and then either
        its split's score for its parent or its span's score for its chain.
        """
        nodes = forests.nodes
        edges = forests.edges
        parents = forests.parents()
        sentence = forests.node_sentences()
        parent = nodes["symbol"][parents]
        tags = len(self.grammar.tags)
        token = (np.cumsum(lengths) - lengths)[sentence] + nodes["start"]
        of_edges = np.full((2, len(edges)), -1)
        of_edges[0] = np.where(edges["left"] < 0, token[parents] * tags + parent, -1)
        if self.grammar.is_linear:
            return _ScorePlaces(spans=np.zeros((0, 3), np.int64), of_edges=of_edges)

        # Fenceposts are numbered in the network's layout, [places, sentences].
        fenceposts = (lengths.max() + 1) * len(lengths)
        start_post = nodes["start"] * len(lengths) + sentence
        end_post = nodes["end"] * len(lengths) + sentence
        span_keys, span_of_node = np.unique(start_post * fenceposts + end_post, return_inverse=True)
        starts, ends = np.divmod(span_keys, fenceposts)
        spans = np.stack([starts, ends, (ends - starts) // len(lengths)], 1)

        first_span_score = lengths.sum() * tags
        first_split_score = first_span_score + len(spans) * self.scorer.span_scores
        split_post = end_post[forests.first_node[sentence[parents]] + edges["left"]]
        span_row = first_span_score + span_of_node[parents] * self.scorer.span_scores
        split_row = first_split_score + split_post * self.scorer.split_scores
        split_or_chain = np.where(edges["right"] >= 0, split_row + parent, span_row + self._chain_column[edges["rule"]])
        is_phrasal = (edges["left"] >= 0) & (edges["rule"] != PASS)
        of_edges[0] = np.where(is_phrasal, span_row + parent, of_edges[0])
        of_edges[1] = np.where(is_phrasal, split_or_chain, -1)
        return _ScorePlaces(spans=spans, of_edges=of_edges)


def _chains_of(grammar: Grammar) -> list[Production]:
    return [production for production in grammar.productions if len(production.children) == 1]


def _of_like_length(lengths: list[int]) -> Iterator[list[int]]:
    """Group the sentences that have words, so that the network pads little."""
    group: list[int] = []
    for sentence in sorted(np.flatnonzero(lengths).tolist(), key=lengths.__getitem__):
        if group and (len(group) + 1) * lengths[sentence] > _PLACES_AT_ONCE:
            yield group
            group = []
        group.append(sentence)
    if group:
        yield group


class _NetworkWeights(EdgeWeights):
    def __init__(self, anchor: NetworkAnchor, scores: "Tensor", places: np.ndarray) -> None:
        self._anchor = anchor
        self._scores = scores
        self._places = places
        padded = np.append(scores.detach().cpu().numpy(), np.float32(0))  # the last answers for place -1
        self.log_weight = padded[places].sum(0)

    def backward(self, by_log_weight: np.ndarray, gradients: dict[str, Gradient]) -> None:
        by_place = np.tile(by_log_weight, 2)
        by_score = np.bincount(self._places.ravel() + 1, by_place, len(self._scores) + 1)[1:]
        self._anchor.bind_gradients(gradients)
        self._scores.backward(self._anchor.scorer.reader.put(by_score.astype(np.float32)))
