"""`--from`: a trained model goes on with another treebank."""

import numpy as np
import pytest

import lveg
from lveg.corpus.tree import Tree
from lveg.models.adaptation import settings_to_adapt
from lveg.models.model_file import read_model, write_model
from lveg.stages.span_model.labels import LabelSet
from lveg.training.trainer import initial_model
from tests.support.demo import DEV, demo_run
from tests.support.toy import CASES, TREES, WORDS, data_of, forests_of, settings_of, trained, values_of
from tests.support.truth import edge_keys

# Its labels sort before the old ones, so every number changes.
NEW_TEXT = """\
(ROOT (S (NP (AP (A old)) (N wasps)) (VP (V sting))))
(ROOT (S (NP (N wasps)) (VP (V like) (NP (AP (A old) (A ripe)) (N fruit)))))
(ROOT (NP (AP (A ripe)) (N figs)))
"""
NEW_TREES = [Tree.from_string(line) for line in NEW_TEXT.splitlines()]
REFUSED = {
    "parser-cluster": "train.method 'cluster'",
    "parser-cvg": "train.method 'count'",
    "parser-factored": "model.anchor 'structural'",
    "parser-lexicalized": "model.anchor 'lexicalized'",
    "parser-shared": "model.family 'shared'",
    "sentiment": "model.anchor 'surface'",
    "parser-lvg-g": "train.method 'em'",
    "parser-markov": "train.method 'count'",
    "parser-spectral": "train.method 'spectral'",
    "parser-split-merge": "train.method 'split-merge'",
    "parser-surface": "model.anchor 'surface'",
    "tagger-lvg-g": "train.method 'em'",
    "tagger-lvg-g, sparse": "train.method 'em'",
}
ADAPTABLE = [case for case in CASES if case not in REFUSED and "=" not in case]


def started(case):
    earlier = trained(case)
    settings = settings_to_adapt(earlier.settings, {})
    return earlier, initial_model(data_of(settings, NEW_TREES * 2, earlier), settings)


def cells_of(grammar):
    return sorted(grammar.lexicon.counted(grammar.tags).cells)


@pytest.mark.parametrize("case", ["parser", "parser-paper"])
def test_the_extended_grammar_is_that_of_both_treebanks(case):
    settings = settings_of(case)
    old = [*TREES * 2, Tree.from_string("(ROOT (NP (N rarity)))")]
    extended = data_of(settings, NEW_TREES, initial_model(data_of(settings, old), settings)).grammar
    both = data_of(settings, old + NEW_TREES).grammar
    assert extended.is_like(both) and np.array_equal(extended.counts, both.counts)
    assert cells_of(extended) == cells_of(both)
    assert np.array_equal(extended.lexicon.counts.total, both.lexicon.counts.total)


@pytest.mark.parametrize("case", ADAPTABLE)
def test_each_old_rule_starts_with_the_weight_that_it_had(case):
    earlier, start = started(case)

    def rows(model, name):
        grammar = model.grammar
        form = model.members[name].form
        keys = [""] * grammar.first_lexical_rule + grammar.lexicon.rule_keys()
        named = enumerate(zip(grammar.rule_productions, keys, strict=True))
        return {own: form.values[form.offsets[rule] : form.offsets[rule + 1]].tolist() for rule, own in named}

    for name in earlier.members:
        before = rows(earlier, name)
        after = rows(start, name)
        shared = before.keys() & after.keys()
        assert len(after) > len(shared) > 0.9 * len(before)
        assert all(after[rule] == before[rule] for rule in shared)


@pytest.fixture
def fixed_beliefs(monkeypatch):
    """The new counts change what the lexicon believes. This makes it believe the same of the old tags as before."""

    def beliefs(lexicon, candidates):
        tags = candidates.weight.shape[1]
        return np.tile(np.array([0, 0.2, 0.3, 0.5], np.float32)[-tags:], (len(candidates.weight), 1))

    monkeypatch.setattr("lveg.grammar.lexicon.Lexicon.tag_probabilities", beliefs)


@pytest.mark.parametrize("case", ["parser-context", "tagger-context", "tagger-pretrained"])
def test_a_network_starts_with_the_scores_that_it_gave(case, fixed_beliefs):
    def scores(model):
        forests = forests_of(model, [["time", "time", "time"]])
        member = model.members["network"]
        weights = member.factor([["time", "time", "time"]], forests).log_weight
        weights += (1 - member.anchor.settings.lexicon_weight) * forests.nodes["bias"][forests.parents()]
        edges = zip(edge_keys(forests.one(0)), weights.tolist(), strict=True)
        return {(model.grammar.rule_productions[key[0]], *key[1:]): weight for key, weight in edges if key}

    earlier, start = started(case)
    before = scores(earlier)
    after = scores(start)
    shared = list(before.keys() & after.keys())
    assert len(shared) > len(before) / 2 and np.ptp([before[edge] for edge in shared]) > 1e-3
    assert [after[edge] for edge in shared] == pytest.approx([before[edge] for edge in shared], abs=1e-5)


@pytest.mark.parametrize("case", ["parser", "parser-pretrained"])
def test_the_span_model_starts_with_the_scores_that_it_gave(case, fixed_beliefs):
    def scores(model):
        grammar, pruner = model.grammar, model.forest_builder
        posts = pruner.fenceposts(pruner._inputs_of([["time", "time"]], None))
        [row] = pruner.network.label_scores(posts, np.array([[0, 2]]))
        of_chains = row[len(grammar.symbols) + LabelSet.of(grammar).class_of_rule]
        return dict(zip(grammar.symbols, row, strict=False)) | dict(zip(grammar.productions, of_chains, strict=True))

    earlier, start = started(case)
    before = scores(earlier)
    after = scores(start)
    assert {label: after[label] for label in before} == pytest.approx(before, abs=2e-3)


@pytest.mark.parametrize("case", ADAPTABLE)
def test_an_adapted_model_knows_the_old_and_the_new_and_leaves_the_original(case, tmp_path, write):
    original = tmp_path / "original.safetensors"
    write_model(trained(case), original)
    content = original.read_bytes()
    trees = write(NEW_TEXT * 6)
    adapted = lveg.train(trees, trees, out=tmp_path / "run", start_from=original, workers=1)
    [answer] = adapted.predict([NEW_TREES[0].words()])
    assert answer == (NEW_TREES[0].tags() if adapted.settings.task == "tag" else NEW_TREES[0])
    grammar = read_model(tmp_path / "run").grammar
    assert grammar.tags == ["A", "N", "P", "V"] and grammar.lexicon.knows("arrows")
    assert original.read_bytes() == content


@pytest.mark.parametrize(("case", "cause"), REFUSED.items())
def test_what_cannot_be_adapted_is_refused_by_name(case, cause):
    with pytest.raises(lveg.InputError, match=f"cannot adapt .*{cause}"):
        settings_to_adapt(settings_of(case), {})


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("model.dimension", 3, "model.dimension is 4"),
        ("spans.width", 16, "spans.width is 24"),
        ("task", "tag", "task is 'parse'"),
        ("members.other.model.vote", 2, "keeps its members"),
        ("members.network.network.width", 9, "network.width is 6"),
    ],
)
def test_a_change_of_structure_is_refused(key, value, cause):
    with pytest.raises(lveg.InputError, match=cause):
        settings_to_adapt(settings_of("parser-context"), {key: value})


def test_an_adapted_run_repeats_and_resumes_with_the_same_model_only(tmp_path, write, command, monkeypatch):
    trees = write(NEW_TEXT * 6)
    flags = ["train", trees, "--dev", DEV, "--set=train.checkpoint_seconds=0", "--from", demo_run()]
    status, _, messages = command(*flags, "--out", tmp_path / "whole")
    assert status == 0 and "labels: A AP N V" in messages
    whole = read_model(tmp_path / "whole")
    assert command(*flags, "--out", tmp_path / "again", "--config", tmp_path / "whole/config.toml")[0] == 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        calls = iter([1, 1, 0])
        patch.setattr("lveg.training.board.Board.step", lambda *_: 1 / next(calls))
        lveg.train(
            trees, DEV, out=tmp_path / "stopped", start_from=demo_run(), settings={"train.checkpoint_seconds": 0}
        )
    assert "without the earlier data" in command(*flags[:-2], "--out", tmp_path / "stopped", "--resume")[2]
    other = ["--from", tmp_path / "whole", "--out", tmp_path / "stopped", "--resume"]
    assert "the earlier data, whole, differs" in command(*flags[:-2], *other)[2]
    assert command(*flags, "--out", tmp_path / "stopped", "--resume")[0] == 0
    for run in ("again", "stopped"):
        assert np.array_equal(values_of(read_model(tmp_path / run)), values_of(whole))
    assert lveg.load(tmp_path / "whole").parse(WORDS).words() == WORDS
    assert command(*flags, "--out", demo_run(), "--resume")[0] == 2
