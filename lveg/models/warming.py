"""Run a model on a few words, so that its kernels are compiled before anyone waits for them.

As a command, this compiles the later stages of the model in the named file, while its parent does the earlier ones.
"""

import sys

import numpy as np

from lveg.corpus.tagged import names_in, with_features
from lveg.forest.builder import BuiltForests
from lveg.forest.forests import EDGE, NODE, Forests
from lveg.forest.posteriors import edge_posteriors
from lveg.forest.query import Bracket, Query
from lveg.forest.subforests import bypass, restrict
from lveg.formats.streaming import sentences_in
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.restoring import full_trees
from lveg.models.inference.tagging import TagPipeline
from lveg.models.inference.tokenizing import ModelTokenizer
from lveg.models.model import Model
from lveg.models.model_file import read_model
from lveg.models.options import ParseOptions
from lveg.models.stage import Batch


def warm_up(model: Model) -> None:
    """Ask the model for every kind of answer that it has."""
    words = list(model.grammar.lexicon.words)[-3:]
    sentences_in(" ".join(words), ModelTokenizer(model))
    if model.settings.task == "tag":
        TagPipeline(model).tag_batch([with_features(words, [words] * len(names_in(model.settings.data.features)))])
        return
    pipeline = ParsePipeline(model)
    queries = [Query(words), Query(words, require=[Bracket(0, len(words))])]
    pipeline.print_batch(queries, ParseOptions())
    pipeline.parse_batch(queries, ParseOptions(kbest=2, by="probability"))
    everything = ParseOptions(kbest=2, confidence=True, constituents=True, marginals=True)
    trees = [parses[0].tree for parses in pipeline.parse_batch(queries, everything)]
    pipeline.smoothed_log_prob(trees[0])
    full_trees(model, trees)


def _warm_up_later_stages(model: Model) -> None:
    """These stages need a forest but no forest builder, so they get one that has a single word's tag."""
    grammar = model.grammar
    forests = Forests(
        first_node=np.arange(2),
        first_edge=np.arange(2),
        nodes=np.array([(0, 0, 1, 0, 1, 0.0)], NODE),
        edges=np.array([(grammar.first_lexical_rule, -1, -1, False)], EDGE),
    )
    batch = Batch([Query(["word"])])
    batch.forests = BuiltForests(forests)
    model.apply(batch, "experts", "derivations")
    if not grammar.is_linear:
        log_weight = np.zeros(1, np.float32)
        restrict(bypass(forests, log_weight).forests, np.ones(1, bool))
        edge_posteriors(forests, log_weight)


if __name__ == "__main__":
    _warm_up_later_stages(read_model(sys.argv[1]))
