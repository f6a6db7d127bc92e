import math

import numpy as np
import pytest

import lveg
from lveg.decoders.best import best_trees
from lveg.decoders.kbest import best_k_trees
from tests.support.toy import WORDS, forests_of, public, trained
from tests.support.truth import all_trees, edge_keys, weigher


def test_best_and_k_best_trees_are_those_of_enumeration():
    model = trained("parser-grammar")
    forests = forests_of(model, [WORDS])
    keys = edge_keys(forests.one(0))
    score = (np.random.default_rng(0).normal(size=len(keys)) * [key is not None for key in keys]).astype(np.float32)
    by_key = dict(zip(keys, score.tolist(), strict=True))
    expected = sorted(
        (sum(by_key[node.key] for node in tree.walk()) for tree in all_trees(model.grammar, WORDS)), reverse=True
    )
    found = best_k_trees(forests.one(0), score, 10**6)
    assert [score[edges].sum() for edges in found] == pytest.approx(expected, abs=1e-4)
    assert len({tuple(edges) for edges in found}) == len(expected) > 10
    assert np.array_equal(best_trees(forests, score)[0], found[0])


def distribution(model, member, words):
    weigh = weigher(member.form)
    weights = {tree: weigh(tree) for tree in all_trees(model.grammar, words)}
    return {tree: weight / sum(weights.values()) for tree, weight in weights.items()}


SENTENCES = [WORDS, ["flies", "time", "like", "sting"], ["fruit", "like", "flies"]]


@pytest.mark.parametrize("words", SENTENCES)
@pytest.mark.parametrize("recipe", ["parser-grammar", "parser-product"])
def test_max_rule_product_maximizes_equation_10(recipe, words):
    model, score = trained(recipe), {}
    for member in model.members.values():
        trees, posterior = distribution(model, member, words), {}
        for tree, probability in trees.items():
            for node in tree.walk():
                posterior[node.key] = posterior.get(node.key, 0) + probability
        for tree in trees:
            score[tree] = score.get(tree, 0) + sum(math.log(posterior[node.key]) for node in tree.walk())
    assert public(recipe).parse(words) == max(score, key=score.get).tree(model.grammar, words)


@pytest.mark.parametrize("words", SENTENCES)
def test_max_recall_maximizes_the_expected_number_of_right_labels(words):
    model = trained("parser-grammar")
    trees = {
        tree.tree(model.grammar, words): p for tree, p in distribution(model, model.members["model"], words).items()
    }
    labels = {tree: {*tree.spans()[1:], *enumerate(tree.tags())} for tree in trees}

    def gain(tree):
        return sum(p * len(labels[tree] & labels[other]) for other, p in trees.items()) - 0.35 * len(labels[tree])

    assert public("parser-grammar").parse(words, decoder="max-recall") == max(trees, key=gain)


@pytest.mark.parametrize("words", SENTENCES)
def test_viterbi_finds_the_best_annotated_derivation(words):
    model = trained("parser-markov")
    form = model.members["model"].form

    def best(node):
        left, right = (*map(best, node.children), np.ones(1), np.ones(1))[:2]
        scores, row = np.zeros(form.subtypes.max()), slice(*form.offsets[node.rule : node.rule + 2])
        for (x, y, z), value in zip(form.combinations[row], form.values[row], strict=True):
            scores[x] = max(scores[x], node.factor * value * left[y] * right[z])
        return scores

    expected = max(all_trees(model.grammar, words), key=lambda tree: best(tree)[0])
    assert public("parser-markov").parse(words, decoder="viterbi") == expected.tree(model.grammar, words)


def test_viterbi_is_refused_where_subtypes_are_latent():
    with pytest.raises(lveg.InputError, match="observed subtypes"):
        public("parser-grammar").parse(WORDS, decoder="viterbi")
