"""Damage good files at random, and read them in every way. The outcome must be a result or an `InputError`.

python -m tests.fuzz.readers FIRST_SEED COUNT
"""

import faulthandler
import gzip
import logging
import random
import re
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lveg import InputError, empty_elements
from lveg.corpus.carrying import carry_over
from lveg.corpus.labels import bare_label
from lveg.corpus.outline import Outline
from lveg.formats.kbest_lists import read_kbest
from lveg.formats.reading import options_with, read_entries, read_tagged, read_treebank
from lveg.formats.streaming import read_sentence_batches
from lveg.grammar.binarize import binarize
from lveg.metrics.parameters import read_parameters
from lveg.networks.vectors import fetch_vectors
from lveg.registry import FORMATS
from lveg.settings.recipes import read_recipe

GOOD = [
    *(own.example for own in FORMATS.values()),
    "( (IP (NP-SBJ *pro*) (N-N Fugl$-fugl) (VB fór-fara) (CODE <P>) (. .-.)) (ID A,.1))\n",
    "( (META (ID-LOCAL a) (COMMENT ))\n (S0 (no Jón Jónsson (lemma Jón)) (grm \\()))\n",
    "( (S (da Las el) (nc aves ave) (sn.e *0*)))\n",
    "(S (VP (V 0) (A 2)) (N 1))\tHat er Zeit\n",
    "# global.columns = ID FORM UPOS\n1-2\tab\t_\n1\ta\tX\n2\tb\tY\n\n",
    'Sentence,Word,POS\n1,"""",P\n,a,X\n2,b,Y\n',
    "-DOCSTART- -X- O\n\n1 a X\n2 b SENT\n",
    "a_X\nb_Y\n\n",
    "/*\n(a)\n*/\n<S>\n( (S (N &amp;) (.) (NP {w=a}{x=b}) (P *to*) (NP *pro*) (N \\*T*)))\n",
    "(S (D (The)) (N (cat)))\n",
    "#1:1.[2] S(a:NP(Head:Na:b)|Head:V:c)#。(PERIODCATEGORY)\n",
    '<alpino_ds><node cat="top"><node begin="0" index="1" pt="n" word="a"/><node index="1"/></node></alpino_ds>\n',
    '{"words": ["a", "b"], "x": [1, 2], "tags": ["A", "B"]}\n',
    '<?xml version="1.0" encoding="latin-1"?>\n' + FORMATS["tiger"].example,
    "A title\nMr. Lee met us in the U.S. Then he left.\n- one, e.g. C++\n2. see www.a.test. ok\n",
    "2 2\na 1 -2\nb 0.5 3e2\n",
    "LABELED 1\nDELETE_LABEL TOP\nEQ_LABEL A B\n",
    'extends = "tagger"\n[members.a]\n[data]\ncolumn = 3\n[train]\nepochs = 2\n',
]
_PIECES = [*'()  \t\t\n\n\r#*-_/=+,;"<>&\\01', "\0", "\ufeff", "é", "²", "٣", "9" * 5000, "#500", "500", "ROOT", "META"]
_TOKEN = re.compile(r"\w+|\W")
_SETTINGS = [
    {},
    {},
    {"data.reading": 1},
    {"data.function_tags": True, "data.function_separator": "_*"},
    {"data.column": 3},
    {"data.column": "x", "data.word_field": "w"},
    {"data.column": "xpos", "data.encoding": "latin-1"},
    *({"data.lemmas": style} for style in ("hyphen", "second-word", "node")),
]


def damaged(chance):
    tokens = _TOKEN.findall(chance.choice(GOOD) * chance.randint(1, 3))
    for _ in range(chance.choice([0, 1, 1, 2, 3, 8])):
        start = chance.randrange(len(tokens) + 1)
        end = start + chance.choice([0, 1, 1, 3, 20])
        other = _TOKEN.findall(chance.choice(GOOD))
        offers = [[], [chance.choice(_PIECES)], tokens[start:end] * 2, other[chance.randrange(len(other)) :][:9]]
        tokens[start:end] = chance.choice(offers)
    text = "".join(tokens)
    content = chance.choice([text.encode()] * 12 + [text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)])
    return content[: chance.randrange(len(content) + 1)] if chance.random() < 0.1 else content


def read_in_every_way(seed, folder):
    """Return how many ways gave a result."""
    chance = random.Random(seed)
    path = folder / "input"
    path.write_bytes(damaged(chance))
    settings = chance.choice(_SETTINGS)
    source = chance.choice([path, folder])
    both = {"with_full_trees": True, "never_tags": chance.choice([None, frozenset({"NP"})])}
    ways = [
        lambda: [_check_tree(tree) for tree in read_treebank(source, options_with(settings))],
        lambda: [_check_tagged(*one) for one in read_tagged(source, options_with(settings))],
        lambda: [_check_full(*own) for own in read_entries(source, replace(options_with(settings), **both))],
        lambda: list(read_kbest(path)),
        lambda: read_parameters(path),
        lambda: read_recipe(path),
        lambda: fetch_vectors(path, []),
        *(lambda name=name: _answer(source, name, options_with(settings)) for name in FORMATS),
    ]
    results = 0
    for way in ways:
        with suppress(InputError):
            way()
            results += 1
    return results


def _check_tree(tree):
    _check_tagged(tree.words(), tree.tags())
    assert not tree.is_tag and binarize(tree)[-1].end == len(tree.words())


def _check_full(tree, _file, _line, full_tree):
    if tree:
        assert full_tree.words() == tree.words() and full_tree.indented()
        outline = Outline.of(tree)
        carry_over(full_tree, outline, bare_label, with_annotation=True)
        assert len(empty_elements(outline.tree())) == len(empty_elements(full_tree))


def _check_tagged(words, tags):
    assert words and all(words) and all(tags) and len(words) == len(tags)


def _answer(source, name, options):
    for batch in read_sentence_batches(source, name, options):
        for sentence in batch:
            assert all(sentence.words)
            FORMATS[name].write_tags(sentence, sentence.words, [1.0] * len(sentence.words), options.data.column)


def main(first, count):
    logging.disable(logging.WARNING)
    results = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            faulthandler.dump_traceback_later(20, exit=True)
            try:
                results += read_in_every_way(seed, Path(folder))
            except Exception as error:
                error.add_note(f"seed {seed}: {(Path(folder) / 'input').read_bytes()[:500]!r}")
                raise
    print(results)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
