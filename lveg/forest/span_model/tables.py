"""The span model's parameters as a whole: those of its network, and those of an encoder if it has one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lveg.forest.learned import Learned
from lveg.forest.span_model.labels import NO_CHAIN, LabelSet
from lveg.forest.span_model.settings import SpanSettings
from lveg.grammar.grammar import Grammar
from lveg.grammar.origins import NEW, Origins, carry_rows, side_by_side
from lveg.native.stored import check_array, is_texts, require
from lveg.native.table import Table
from lveg.networks import tuned
from lveg.networks.settings import NetworkSettings
from lveg.networks.spans.parameters import SpanSizes, blank_tables, initialize, views_of
from lveg.networks.tuned import ENCODER
from lveg.networks.vocabulary import Vocabulary, collect_vocabulary, extend_vocabulary
from lveg.settings.sections import Settings


def sizes_of(metadata: dict[str, Any], labels: LabelSet, settings: SpanSettings) -> SpanSizes:
    return SpanSizes(
        features=Vocabulary.size_of(metadata["features"]),
        tags=labels.tags,
        labels=labels.symbols + labels.classes,
        embedding=settings.embedding,
        width=settings.width,
        layers=settings.layers,
        boundary=settings.boundary,
        hidden=settings.hidden,
        pretrained=metadata[ENCODER]["size"] if ENCODER in metadata else 0,
    )


def blank(metadata: dict[str, Any], sizes: SpanSizes) -> dict[str, Table]:
    tables = blank_tables(sizes)
    if ENCODER in metadata:
        tables[ENCODER] = tuned.blank_table(metadata[ENCODER])
    return tables


def filled(learned: Learned, sizes: SpanSizes) -> dict[str, Table]:
    tables = blank(learned.metadata, sizes)
    for name, table in tables.items():
        table.used[:] = learned.values[name]
    return tables


def initial(
    grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
) -> Learned:
    features = collect_vocabulary(grammar.lexicon.spell, sentences)["features"]
    start = Learned(metadata={"features": features}, values={}, constants={})
    if settings.of(SpanSettings).transformer_rate:
        from lveg.networks.tuned_encoder import fetch_encoder

        network = settings.of(NetworkSettings)
        encoder = fetch_encoder(network.transformer, network.fixed_layers)
        start.metadata[ENCODER] = encoder.metadata
        start.values[ENCODER] = encoder.values
        start.constants.update(encoder.constants)
    sizes = sizes_of(start.metadata, LabelSet.of(grammar), settings.of(SpanSettings))
    tables = blank_tables(sizes)
    initialize(views_of(tables, sizes), random)
    start.values.update({name: table.used for name, table in tables.items()})
    return start


def extended(
    earlier: Learned,
    origins: Origins,
    settings: Settings,
    sentences: Sequence[Sequence[str]],
    random: np.random.Generator,
) -> Learned:
    """For a grammar that extends the earlier one, and for the words of more training `sentences`."""
    earlier_labels = LabelSet.of(origins.earlier)
    earlier_sizes = sizes_of(earlier.metadata, earlier_labels, settings.of(SpanSettings))
    earlier_views = views_of(filled(earlier, earlier_sizes), earlier_sizes)

    metadata = extend_vocabulary(earlier.metadata, origins.grammar.lexicon.spell, sentences)
    labels = LabelSet.of(origins.grammar)
    sizes = sizes_of(metadata, labels, settings.of(SpanSettings))
    tables = blank_tables(sizes)
    views = views_of(tables, sizes)
    initialize(views, random)

    productions = origins.rules[: len(labels.class_of_rule)]
    classes = np.full(labels.classes, NEW)
    classes[labels.class_of_rule[productions != NEW]] = earlier_labels.class_of_rule[productions[productions != NEW]]
    classes[NO_CHAIN] = NO_CHAIN
    label_origins = side_by_side(origins.symbols, earlier_labels.symbols, classes)
    for name, view in views.items():
        if name == "belief":
            carry_rows(view.T, earlier_views[name].T, origins.tags)
        else:
            carry_rows(view, earlier_views[name], label_origins if name.startswith("labels") else None)
    values = earlier.values | {name: table.used for name, table in tables.items()}
    return earlier._replace(metadata=metadata, values=values)


def check(grammar: Grammar, settings: Settings, learned: Learned) -> None:
    """Raise a `DamageError` unless they go together."""
    metadata = learned.metadata
    require(is_texts(metadata["features"]), "the span model's list of features")
    if ENCODER in metadata:
        tuned.check(metadata[ENCODER], learned.constants)
    sizes = sizes_of(metadata, LabelSet.of(grammar), settings.of(SpanSettings))
    for name, table in blank(metadata, sizes).items():
        check_array(learned.values[name], f"pruner/{name}", np.float32, table.used.shape)
