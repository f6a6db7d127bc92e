"""The anchors that split nodes, against what can be read off each whole tree."""

import math
import random
from collections import defaultdict

import numpy as np
import pytest

import lveg
from lveg import HeadRules, Tree
from lveg.forest.gold import gold_forests
from lveg.forest.headed import rule_table, split_by_head
from lveg.forest.posteriors import edge_posteriors
from lveg.grammar.binarize import REST
from lveg.grammar.heads import is_punctuation
from lveg.training.trainer import initial_model
from lveg.weights import lexicalized, structural
from lveg.weights.anchor import EdgeWeights
from tests.support.toy import CASES, TREES, WORDS, data_of, forests_of, public, settings_of, trained
from tests.support.truth import all_trees, edge_keys, weigher

RULES = "S left VP\nVP left V\nNP right-any N\nNP left NP\nPP right P\n* conjunctions P\n* right\n"
SENTENCES = [WORDS, ["sting"], ["time", ",", "like", "bees"]]


def arbitrary(event):
    return math.sin(hash(tuple(map(int, event))) % 1000)


def with_arbitrary_weights(monkeypatch, module, decode):
    """Each event weighs a number of its own, whatever its features."""

    class Weights(EdgeWeights):
        def __init__(self, table, refined, events, keys, features):
            by_event = np.array([*map(arbitrary, zip(*decode(events.codes), strict=True)), 0], np.float32)
            self.refined = refined
            self.log_weight = by_event[events.of_edge].sum(1)

        def backward(self, by_log_weight, gradients):
            raise AssertionError

    monkeypatch.setattr(module, "EventWeights", Weights)


def assert_equals_enumeration(model, words, events_of):
    member, forests = model.members["model"], forests_of(model, [words])
    found = member.factor([words], forests).marginals()
    weigh, counts, whole = weigher(member.form), defaultdict(float), 0.0
    for tree in all_trees(model.grammar, words):
        weight = weigh(tree) * math.exp(sum(map(arbitrary, events_of(tree))))
        whole += weight
        for node in tree.walk():
            counts[node.key] += weight
    assert found.log_z[0] == pytest.approx(math.log(whole), abs=1e-4)
    posteriors = {key: own for key, own in zip(edge_keys(forests.one(0)), found.posterior, strict=True) if key}
    assert posteriors == pytest.approx({key: count / whole for key, count in counts.items()}, abs=1e-4)


def untrained(changes, trees=TREES * 4):
    settings = settings_of("parser-lexicalized", changes)
    return initial_model(data_of(settings, trees), settings)


@pytest.mark.parametrize("words", SENTENCES)
def test_the_lexicalized_chart_equals_enumeration_of_headed_trees(words, write, monkeypatch):
    file = write(RULES)
    model = untrained({"lexicalized.head_rules": file})
    grammar, rules = model.grammar, HeadRules(file)
    shape = (len(grammar.rules.symbols), 2, len(words) + 2, len(words) + 2)
    with_arbitrary_weights(monkeypatch, lexicalized, lambda codes: np.unravel_index(codes, shape))

    def is_rest(node):
        return grammar.rule_productions[node.rule].parent.kind == REST

    def events_of(root):
        tree = root.tree(grammar, words)
        head_of = {(i, i + 1): i for i in range(len(words))}
        head_of |= {(start, end): head for (_, start, end), head in zip(tree.spans(), rules.heads(tree), strict=True)}
        pending = [(root, None)]
        while pending:
            node, whole = pending.pop()
            head = whole if is_rest(node) else head_of[node.start, node.end]
            pending += [(child, head) for child in node.children]
            children = {side: head_of[own.start, own.end] for side, own in enumerate(node.children) if not is_rest(own)}
            dependents = {side: own for side, own in children.items() if own != head} or {0: head}
            yield from ((node.rule, side, 1 + head, 1 + own) for side, own in dependents.items())

    assert_equals_enumeration(model, words, events_of)


@pytest.mark.parametrize("words", SENTENCES)
def test_the_structural_chart_equals_enumeration_of_annotated_trees(words, monkeypatch):
    model = untrained({"model.anchor": "structural"})
    grammar = model.grammar
    symbol = grammar.rules.parent
    shape = (len(symbol), len(grammar.symbols) + 1, len(grammar.symbols) + 1)
    with_arbitrary_weights(monkeypatch, structural, lambda codes: np.unravel_index(codes, shape))

    def events_of(node, above=-1, before=-1):
        yield node.rule, 1 + above, 1 + before
        for child in node.children:
            if grammar.symbols[symbol[child.rule]].kind == REST:
                yield from events_of(child, above, symbol[node.children[0].rule])
            else:
                yield from events_of(child, symbol[node.rule])

    assert_equals_enumeration(model, words, events_of)


def assert_same_heads(trees, rules):
    _, grammar, derivations, *_ = data_of(settings_of("parser-lexicalized", {"data.max_length": 1000}), trees)
    forests = gold_forests(grammar, list(derivations))
    punctuation = [list(map(is_punctuation, tree.words())) for tree in trees]
    headed = split_by_head(grammar, rule_table(grammar, rules), forests, punctuation, 1)
    for i, tree in enumerate(trees):
        nodes, heads = forests.one(i).nodes, headed.heads[slice(*forests.first_edge[i : i + 2]), 0]
        found = {
            (node["start"], node["end"], head)
            for node, head in zip(nodes, heads, strict=True)
            if grammar.symbols[node["symbol"]].kind != REST and node["end"] - node["start"] > 1
        }
        spans = zip(tree.spans(), rules.heads(tree), strict=True)
        assert found == {(start, end, head) for (_, start, end), head in spans if end - start > 1}


@pytest.mark.parametrize("seed", range(8))
def test_any_head_rules_find_the_same_heads_in_a_forest_as_in_a_tree(seed, write):
    draw = random.Random(seed)

    def tree(depth):
        if depth == 0 or draw.random() < 0.3:
            return Tree(draw.choice("abcd"), [draw.choice(["x", "y", ","])])
        return Tree(draw.choice("ABC"), [tree(depth - 1) for _ in range(draw.randint(2, 5))])

    kinds = ["left", "right", "left-any", "right-any", "conjunctions"]
    lines = [[draw.choice("AB*"), draw.choice(kinds), *draw.sample("abcABC", draw.randint(0, 2))] for _ in range(8)]
    rules = HeadRules(write("\n".join(map(" ".join, [*lines, ["*", "conjunctions", "a"], ["C", "right", "b"]]))))
    assert_same_heads([Tree("ROOT", [tree(3), tree(1)]) for _ in range(40)], rules)


def test_the_heads_of_a_real_treebank_are_those_of_the_flag(shared):
    assert_same_heads(list(lveg.read_trees(shared / "data/gum/dev.ptb")), HeadRules())


@pytest.mark.parametrize("heads", [1, 2])
def test_a_limit_on_heads_loses_no_tree_and_repeats_none(heads):
    words = [*WORDS, "like", "bees"]
    models = [untrained({"lexicalized.heads": own}) for own in (heads, 100)]
    forests = forests_of(models[0], [words, [], WORDS])
    few, all_heads = (model.members["model"].factor([words, [], WORDS], forests) for model in models)
    assert len(few.weighed.edges) < len(all_heads.weighed.edges)
    log_weight = np.random.default_rng(0).normal(size=len(forests.edges))
    log_z, _ = edge_posteriors(few.weighed, log_weight[few.refined.origin])
    assert log_z == pytest.approx(edge_posteriors(forests, log_weight)[0])
    assert few.marginals().log_z == pytest.approx(all_heads.marginals().log_z, abs=1e-4)


def test_the_model_keeps_its_head_rules_and_warns_of_labels_with_none(tmp_path, write, caplog):
    file = write("NP right N\n", "mine.heads")
    settings = CASES["parser-lexicalized"] | {"lexicalized.head_rules": file}
    model = lveg.train(TREES * 2, TREES, out=tmp_path / "run", config="parser-lexicalized", settings=settings)
    assert "3 of the model's 4 labels have no head rules" in caplog.text
    (tmp_path / "mine.heads").unlink()
    assert (
        lveg.load(tmp_path / "run").kbest(WORDS, 3)
        == model.kbest(WORDS, 3)
        != public("parser-lexicalized").kbest(WORDS, 3)
    )
    with pytest.raises(lveg.InputError, match=r"mine\.heads:1: after its label"):
        lveg.train(
            TREES, out=tmp_path / "other", settings=settings | {"lexicalized.head_rules": write("NP up", "mine.heads")}
        )


def test_a_refinement_too_large_for_memory_gets_a_fallback(monkeypatch):
    parser = lveg.Parser(trained("parser-lexicalized"))
    monkeypatch.setattr("lveg.forest.subforests._BYTES_PER_COPY", 10**9)
    with pytest.warns(lveg.FallbackWarning, match="too much memory"):
        assert parser.parse(WORDS).words() == WORDS


@pytest.mark.parametrize("anchor", ["lexicalized", "structural"])
def test_a_tagger_is_refused(anchor):
    with pytest.raises(lveg.InputError, match="for parsers only"):
        settings_of("tagger", {"model.anchor": anchor})


@pytest.mark.parametrize("anchor", ["lexicalized", "structural"])
def test_an_anchor_that_refines_goes_with_gaussians(anchor, tmp_path):
    settings = CASES["parser-lexicalized"] | {"model.family": "gaussian", "model.components": 2, "model.anchor": anchor}
    parses = lveg.train(TREES * 2, TREES, out=tmp_path, settings=settings).kbest(WORDS[:3], 10_000)
    assert sum(math.exp(parse.log_prob) for parse in parses) == pytest.approx(1, abs=1e-4)
