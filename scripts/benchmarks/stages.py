"""This part shows where a sentence's time goes in `lveg parse`, on the first pass over dev."""

import cProfile
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

from benchmarks import measure
from benchmarks.parsing import model_of
from lveg.forest.query import Query
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.model_file import read_model
from lveg.models.options import ParseOptions

# The kernels of each stage.
STAGES = {
    "The lexicon": ("weigh_tags",),
    "Dense layers": ("_apply",),
    "The LSTM's steps": ("_run_lstm",),
    "The rest of the network": ("_embed", "_leak", "_span_vectors"),
    "Span scores and the CRF": ("_find",),
    "Building edges": ("_build",),
    "Pruning edges": ("_inside_outside", "_restrict", "_bypass"),
    "The Gaussian chart": ("run_chart",),
    "Decoding": ("_collect", "_search"),
}
_ROUNDS = 7


def report(args: Namespace) -> None:
    sentences = measure.dev_sentences(args.data)
    recipes = ("parser", "parser-fast")
    columns = [stage_seconds(model_of(args, recipe), sentences) for recipe in recipes]
    measure.header("Microseconds a sentence", *recipes)
    for stage in columns[0]:
        measure.row(stage, *(round(1e6 * seconds[stage] / len(sentences)) for seconds in columns))


def stage_seconds(model: Path, sentences: Sequence[Sequence[str]]) -> dict[str, float]:
    """Time each kernel. The profiler slows only Python, so Python's time is what is left of a pass without it."""
    rounds = []
    for _ in range(_ROUNDS):
        profile = cProfile.Profile()
        profile.runcall(_first_pass(model, sentences))
        by_name: Counter[str] = Counter()
        for entry in profile.getstats():
            if not isinstance(entry.code, str):  # which a built-in function's is
                by_name[entry.code.co_name] += entry.inlinetime
        seconds = {stage: sum(by_name[name] for name in names) for stage, names in STAGES.items()}
        parse_all = _first_pass(model, sentences)
        began = time.process_time()
        parse_all()
        whole = time.process_time() - began
        rounds.append(seconds | {"Python and numpy, with printing": whole - sum(seconds.values()), "All": whole})
    return {stage: median(seconds[stage] for seconds in rounds) for stage in rounds[0]}


def _first_pass(model: Path, sentences: Sequence[Sequence[str]]) -> Callable[[], None]:
    pipeline = ParsePipeline(read_model(model))
    pipeline.print_batch([Query(["Yes", "."])], ParseOptions())

    def parse_all() -> None:
        for batch in pipeline.builder.batches(sentences, len):
            pipeline.print_batch([Query(words) for words in batch], ParseOptions())

    return parse_all
