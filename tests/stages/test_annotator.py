import re
import shutil
from collections import Counter
from random import Random

import numpy as np
import pytest

import lveg
from lveg import Tree
from lveg.corpus.outline import Outline
from lveg.models import archive
from lveg.models.model_file import read_model
from lveg.native.table import Gradient
from lveg.registry import LEARNERS
from lveg.stages.annotator.indices import Trace, insert_with_indices
from lveg.stages.annotator.inventory import Template
from lveg.training.corpus import read_corpus
from lveg.training.learner import Minibatch
from lveg.training.optimizer import Position
from lveg.training.trainer import Trainer
from tests.support.annotated import NOTATIONS, annotated_run, annotated_treebank, some_treebank
from tests.support.demo import QUICK, demo_model
from tests.support.toy import tables_of

WORDS = "the dog that we fed tried to start to leave .".split()
WANTED = {
    "penn": "(WNP-1 (-NONE- 0)) (C that) (IP-SUB (NP-OB1 (-NONE- *T*-1)) (NP-SBJ (PRO-N we))",
    "craft": "(WNP-1 (-NONE- 0)) (C that) (IP-SUB (NP-OB1-1 (-NONE- *T*)) (NP-SBJ (PRO-N we))",
    "historical": "(WNP-1 0) (C that) (IP-SUB (NP-OB1 *T*-1) (NP-SBJ (PRO-N we))",
}


def full(text):
    return Tree.from_string(text, full=True)


@pytest.mark.parametrize("notation", NOTATIONS)
def test_a_treebanks_own_notation_is_learned_from_its_trees(notation, write):
    parser = lveg.load(annotated_run(notation))
    assert WANTED[notation] in str(parser.parse("we saw the dog that we fed .".split(), full=True))

    gold = write(annotated_treebank(notation, 60, seed=3))
    guesses = list(parser.annotate(lveg.read_trees(gold)))
    scores = lveg.evaluate(gold, guesses, empty_elements=True, settings={"data.function_tags": True})
    assert scores["antecedents"]["gold"] > 60
    assert [scores[kind]["f1"] for kind in ("function_tags", "empty_elements", "antecedents")] == [100] * 3
    assert scores["f1"] == scores["tagging"] == 100


@pytest.mark.parametrize("notation", NOTATIONS)
def test_a_full_tree_is_the_plain_one_once_it_is_cleaned(notation, write):
    parser = lveg.load(annotated_run(notation))
    random = np.random.default_rng(0)
    sentences = [random.choice([*WORDS, "it", "seemed", "and"], random.integers(1, 15)).tolist() for _ in range(60)]
    with pytest.warns(lveg.FallbackWarning):
        plain = parser.predict([*sentences, ["dog"] * 401])
        trees = list(parser.parse_many([*sentences, ["dog"] * 401], full=True))
    assert [tree.words() for tree in trees] == [tree.words() for tree in plain]
    assert list(lveg.read_trees(write("\n".join(map(str, trees))))) == plain
    for tree in trees:
        assert 1 not in Counter(re.findall(r"-([0-9]+)", str(tree))).values()  # no index dangles


@pytest.mark.parametrize("notation", NOTATIONS)
def test_a_starred_word_is_read_back_as_a_word_with_or_without_a_trace_beside_it(notation, write):
    parser = lveg.load(annotated_run(notation))
    sentences = ["we saw the *big* .".split(), r"we saw the \*big* that we fed .".split()]
    lines = [str(tree) for tree in parser.parse_many(sentences, full=True)]
    assert (" *big*" in lines[0]) == (notation != "historical")
    for count in (1, 2):
        file = write("\n".join(lines[:count]))
        assert [tree.words() for tree in lveg.read_trees(file)] == sentences[:count]
        assert [tree.words() for tree in lveg.read_trees(file, full=True)] == sentences[:count]


@pytest.mark.parametrize("seed", range(2))
def test_any_annotation_can_be_learned_and_never_changes_a_bracket(seed, write, tmp_path):
    random = Random(seed)
    treebank = write("\n".join([some_treebank(random) for _ in range(4)] * 2))
    settings = {"annotator.kind": "auto", "annotator.dropout": 0, "annotator.epochs": 30, "data.lemmas": "hyphen"}
    parser = lveg.train(treebank, treebank, out=tmp_path / "run", config="parser-markov", settings=settings, workers=1)
    assert parser.record["annotator"]["empty_elements"] > 60
    cleaned = list(lveg.read_trees(treebank, settings={"data.lemmas": "hyphen"}))
    assert list(lveg.read_trees(write("\n".join(map(str, parser.annotate(cleaned))), "again"))) == cleaned


def test_a_unary_node_comes_back_with_its_trace():
    [parse] = lveg.load(annotated_run("penn")).parse_text("it seemed that we slept.", full=True)
    assert str(parse.tree[0, 0]) == "(NP-SBJ (NP (PRO-N it)) (CP-THT (-NONE- *EXP*-1)))"
    assert (parse.tree[0, 2].label, parse.words[0], parse.constituents[1].label) == ("CP-THT-1", "it", "NP")


def test_annotating_keeps_what_a_tree_has_and_numbers_new_indices_after_its_own():
    parser = lveg.load(annotated_run("penn"))
    given = "(IP-QUE=4 (NP-VOC (PRO we)) (VBD tried) (CODE <P_1>) (IP (TO to) (VB sleep)) (. .))"
    [tree] = parser.annotate([full(given)])
    assert str(tree) == (
        "(IP-QUE=4 (NP-VOC-5 (PRO-N we)) (VBD tried) (CODE <P_1>) "
        "(IP-INF (NP-SBJ (-NONE- *-5)) (TO to) (VB sleep)) (. .))"
    )
    [tree] = parser.annotate([full(given.replace("(VB sleep)", "(VB sleep) (PP (-NONE- *?*))"))])
    assert [element.kind for element in lveg.empty_elements(tree)] == ["*?*"]


@pytest.mark.parametrize(
    ("bound_by", "wanted"),
    [
        ([(1, -1), (0, 0), (0, 1)], [1, 1, 1, 1]),
        ([(0, 1), (0, 2), (0, 0)], [None, 1, 1, 1]),
        ([(0, -1), (0, 0), (0, 1)], [None, 1, 1, 1]),
    ],
)
def test_a_chain_that_shares_its_index_gets_just_one_even_if_it_is_a_loop(bound_by, wanted):
    outline = Outline.of(Tree.from_string("(ROOT (NP (N we)) (V ran))"))
    template = Template((("NP", 1), ("-NONE-", "*")), holder=0)
    insert_with_indices(outline, [Trace(0, 2, template, *own) for own in bound_by])
    assert [node.index for node in outline.tree().subtrees() if node.category == "NP"] == wanted


def test_a_treebank_with_no_annotation_trains_no_annotator_and_the_parser_says_so(caplog):
    parser = lveg.Parser(demo_model()._model)
    assert parser.parse(["We", "ran", "."], full=True) == parser.parse(["We", "ran", "."], full=True)
    assert "annotator" not in parser.record and caplog.text.count("the model has no annotator") == 1


def test_the_gradient_of_all_three_passes_matches_finite_differences():
    run = annotated_run("craft")
    model = read_model(run)
    data = read_corpus(run.parent / "train", run.parent / "dev", model.settings).numbered(model.settings)
    random = np.random.default_rng(0)
    for table in model.stage("annotator").tables.values():
        table.used[:] = random.normal(0, 0.05, len(table.used))
    learner = LEARNERS["annotator"]("annotator", model, data.corpus.task)
    examples = learner.examples(data)
    batch = Minibatch(Position(0, 0, 0), np.arange(3), examples.sizes[:3], [], np.ones(3, bool))
    batch.examples = list(examples)[:3]

    def loss():
        gradients = {name: Gradient.of(table) for name, table in learner.stage.tables.items()}
        return learner.loss(batch, gradients)["loss"], gradients

    _, gradients = loss()
    for name, table in learner.stage.tables.items():
        start = table.used.copy()
        direction = random.normal(size=len(start)).astype(np.float32)
        ends = []
        for step in (2e-5, -2e-5):
            table.used[:] = start + step * direction
            ends.append(loss()[0])
        table.used[:] = start
        assert (ends[0] - ends[1]) / 4e-5 == pytest.approx(gradients[name].table.used @ direction, rel=0.03)


def test_a_run_that_stops_while_the_annotator_trains_resumes_to_the_same_model(tmp_path, monkeypatch):
    data = annotated_run("penn").parent
    whole = Trainer.train

    def stopping(trainer):
        for step, report in enumerate(whole(trainer)):
            if trainer.progress.stage == "annotator" and step == 40:
                raise KeyboardInterrupt
            if trainer.progress.stage == "annotator" and step == 35:
                archive.write(tmp_path / "stopped", trainer.checkpoint(), "checkpoint")
            yield report

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "train", stopping)
        lveg.train(data / "train", data / "dev", out=tmp_path / "run", settings=QUICK, workers=1)
    shutil.move(tmp_path / "stopped", tmp_path / "run/checkpoint.safetensors")
    resumed = tables_of(lveg.train(data / "train", data / "dev", out=tmp_path / "run", resume=True, workers=1))
    for name, values in tables_of(lveg.load(data / "run")).items():
        assert np.array_equal(resumed[name], values), name


def test_a_run_does_not_resume_on_trees_with_other_annotation(write, tmp_path):
    data = annotated_run("penn").parent
    run = shutil.copytree(data / "run", tmp_path / "run")
    changed = write((data / "train").read_text().replace("ADVP-TMP", "ADVP-LOC"), "train")
    with pytest.raises(lveg.InputError, match="data"):
        lveg.train(changed, data / "dev", out=run, resume=True, workers=1)


def test_an_adapted_model_learns_new_annotation_and_keeps_the_old(write, tmp_path):
    new = write("( (IP-MAT (NP-VOC (N Rex)) (VBD slept) (ADVP-MNR (ADV well)) (. .)))\n" * 20)
    adapted = lveg.train(new, new, out=tmp_path / "new", start_from=annotated_run("penn"), workers=1)
    assert "ADVP-MNR" in str(adapted.parse("Rex slept well .".split(), full=True))
    assert "(NP-SBJ (-NONE- *con*))" in str(adapted.parse("and slept .".split(), full=True))

    plain = write("( (IP (NP (N Rex)) (VBD slept) (. .)))\n" * 5)
    unchanged = lveg.train(plain, plain, out=tmp_path / "plain", start_from=annotated_run("penn"), workers=1)
    before = tables_of(lveg.load(annotated_run("penn")))
    assert np.array_equal(tables_of(unchanged)["annotator/features"], before["annotator/features"])
