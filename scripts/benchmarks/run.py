"""Run lveg beside its peers, on one core each, and print ratios of CPU time with accuracy and peak memory.

parts:
  train     the whole training, against Berkeley's with --jar (which takes a quarter of an hour on GUM)
  parse     words to printed trees by the main recipes, against Berkeley's with --jar and --grammar;
            and with --plot, by every recipe and as pruning varies
  ablation  the F1 of the span model, of the GM-LVeG and of both
  tag       training on --tagged, and the first pass over its dev and over --other-text, against python-crfsuite
  spans     the tagger on --chunks and on --entities against CRFsuite
  entities  tagger-large on --entities, or with --encoder tagger-pretrained
  morphology UPOS, features and lemmas of each --raw corpus, against UDPipe 1 (an hour for English)
  text      the tokenizer, and the tagger from raw text, against UDPipe 1 on each --raw corpus (an hour for four)
  typed     the parser, and each --raw corpus's tagger and tokenizer, on dev with no final stop and in other cases
  full      the annotator's scores, and its share of the time of training and of parsing
  functions the annotator, against a parser that is trained with data.function_tags
  start     a cold process, against `import torch`
  backend   an epoch of the torch back end, against the fused one, and the same in --baseline
  stages    where a sentence's time goes
  kernels   vector instructions in the inner loops, and each kernel against the core's peak
  growth    ten times the trees, ten times the input, and sentences of 10 to 400 words
  memory    training on ten times the sentences of the treebank, and of --tagged
  reading   the treebank and ten times as much, and against --baseline
  workers   training on one worker, on two, on two that use only Ray's own calls, and on two of --baseline
  parsers   parsing on two workers against one, by the wall clock
  taggers   tagging, likewise
  simulated the steps of training on 8 and 16 workers that sleep for each batch's measured time
  pretrained training and parsing with fine-tuned encoders, and against the parser-pretrained of --baseline
  encoder   parsing with that model of --baseline, by both installs
  taught    parser-taught, on a tenth, a third and all of --text as parser-large labels it; and on the dev of --other
  self-taught what --text adds to the default parser, and with --tagged to the tagger
  cluster   labelling --text, and training on it or on --labelled, on the --workers of the cluster at --address
  replicas  that training on 16 and 64 simulated workers
  adapted   the parser adapted to 500 trees of the --other treebank, against itself and against those trees alone
  lists     how often the likeliest trees are proven so, the smoothed score, and ties among calibrated posteriors
  check     how many planted errors `lveg check` ranks first, against ranking by log_prob
  serve     the server's rate and delay, against `lveg parse` and the library
  factored  the F1 of each kind of factored inference, and of each factor alone
  sentiment the labels of the --sentiment treebank
  baseline  training and parsing, and tagging with --tagged, against the other install of lveg that --baseline names
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    annotation,
    baseline,
    growth,
    kernels,
    more_data,
    papers,
    parsing,
    probabilities,
    raw_text,
    reading,
    replicas,
    serving,
    simulation,
    stages,
    tag_columns,
    tagging,
    teaching,
    typed,
    workers,
)

PARTS = {
    "train": parsing.train,
    "parse": parsing.parse,
    "ablation": parsing.ablation,
    "tag": tagging.tag,
    "spans": tag_columns.report_spans,
    "entities": tag_columns.report_entities,
    "morphology": tag_columns.report_morphology,
    "text": raw_text.report,
    "typed": typed.report,
    "full": annotation.report,
    "functions": annotation.report_function_tags,
    "start": parsing.start,
    "backend": parsing.backend,
    "stages": stages.report,
    "kernels": kernels.report,
    "growth": growth.report,
    "memory": growth.memory,
    "reading": reading.report,
    "workers": workers.report,
    "parsers": workers.report_parsing,
    "taggers": workers.report_tagging,
    "simulated": simulation.report,
    "pretrained": more_data.pretrained,
    "encoder": more_data.encoder,
    "taught": teaching.report,
    "self-taught": more_data.self_taught,
    "cluster": teaching.report_cluster,
    "replicas": replicas.report,
    "adapted": more_data.adapted,
    "lists": probabilities.report,
    "check": probabilities.report_check,
    "serve": serving.report,
    "factored": papers.factored,
    "sentiment": papers.sentiment,
    "baseline": baseline.report,
}
# A part, and the flags that it cannot do without.
NEEDS = {
    "tag": ["tagged"],
    "spans": ["chunks", "entities"],
    "entities": ["entities"],
    "morphology": ["raw"],
    "text": ["raw"],
    "encoder": ["baseline"],
    "taught": ["text"],
    "self-taught": ["text"],
    "cluster": ["text", "address"],
    "replicas": ["text"],
    "adapted": ["other"],
    "sentiment": ["sentiment"],
    "baseline": ["baseline"],
}
_FINE_TUNING = ("pretrained", "encoder", "entities")


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/bench", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="a folder with train.ptb and dev.ptb")
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help="default: all that the other arguments allow, but those that fine-tune only with --encoder",
    )
    parser.add_argument("--jar", type=Path, help="BerkeleyParser-1.7.jar")
    parser.add_argument(
        "--grammar", type=Path, help="its grammar for this treebank (default: the one that `train` makes)"
    )
    parser.add_argument("--tagged", type=Path, help="a folder with train.conllu and dev.conllu")
    parser.add_argument("--raw", type=Path, action="append", help="such a folder whose sentences have their `# text`")
    parser.add_argument("--chunks", type=Path, help="a folder with train.txt and dev.txt, of word, tag and chunk")
    parser.add_argument("--entities", type=Path, help="such a folder with columns of word and entity")
    parser.add_argument("--punctuation", help="the treebank's punctuation tags, if they are not Penn's")
    parser.add_argument("--model", type=Path, help="a trained `parser` to measure (default: train one)")
    parser.add_argument("--other-text", type=Path, help="a corpus with words to tag (default: the treebank's dev)")
    parser.add_argument("--encoder", help="an encoder for the -pretrained recipes, in place of their own")
    parser.add_argument("--text", type=Path, help="unlabelled text, or the folder `labelled` of a run")
    parser.add_argument("--labelled", type=Path, help="such a folder, for the cluster to train on")
    parser.add_argument("--address", help="a Ray cluster, as HOST:PORT")
    parser.add_argument("--workers", type=int, default=2, help="how many of its cores to take")
    parser.add_argument("--other", type=Path, help="a folder with a treebank of another domain")
    parser.add_argument("--sentiment", type=Path, help="a folder with the Stanford Sentiment Treebank's train and dev")
    parser.add_argument("--runs", type=Path, help="keep trained recipes here, as scripts/compare does")
    parser.add_argument("--plot", type=Path, help="an SVG file for the plot of `parse` or of `taught`")
    parser.add_argument("--baseline", type=Path, help="the `lveg` command of another install")
    args = parser.parse_intermixed_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    possible = [name for name in PARTS if all(getattr(args, flag) for flag in NEEDS.get(name, ()))]
    for name in args.parts:
        if name not in possible:
            parser.error(f"{name} needs --{' and --'.join(NEEDS[name])}")
    with tempfile.TemporaryDirectory() as scratch:
        args.scratch = Path(scratch)
        for name in args.parts or [name for name in possible if name not in _FINE_TUNING or args.encoder]:
            print(f"\n## {name}", flush=True)
            PARTS[name](args)


main()
