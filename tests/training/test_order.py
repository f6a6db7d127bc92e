"""Examples go to shards on disk, and come back in batches."""

import pickle
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from lveg import Tree
from lveg.grammar.binarize import chain_tags
from lveg.training.learner import Learner
from lveg.training.optimizer import Position
from lveg.training.order import Order
from lveg.training.shards import Shards
from tests.support.toy import TREES, data_of, settings_of

COUNT = 1003
START = Position(epoch=0, pass_number=0, steps=0)


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    """The examples fill 51 shards, in 7 buffers."""
    monkeypatch.setattr("lveg.training.shards.SHARD_SIZE", 20)
    monkeypatch.setattr("lveg.training.order.SHARD_SIZE", 20)
    monkeypatch.setattr("lveg.training.order._SHARDS_IN_A_BUFFER", 8)


def order_of(lag=0, keeps_work=False):
    """Each example is its own number, as text."""
    learner = Learner("any", SimpleNamespace(settings=settings_of("parser", {"train.batch_size": 12})), None)
    learner.keeps_work = keeps_work
    return Order(learner, Shards(map(str, range(COUNT)), len), lag)


def numbers_of(batches):
    return [batch.numbers.tolist() for batch, _ in batches]


@pytest.mark.parametrize("count", [0, 1, 20, 21, 45])
def test_shards_give_back_their_examples_as_often_as_asked_also_in_another_process(count):
    examples = [("x" * number, {"n": number}) for number in range(count)]
    shards = Shards(iter(examples), lambda example: len(example[0]))
    for own in (shards, shards, pickle.loads(pickle.dumps(shards))):
        assert (list(own), own.sizes.tolist()) == (examples, list(range(count)))


@pytest.mark.parametrize(("lag", "keeps_work"), [(0, False), (2, False), (2, True), (8, True)])
def test_each_pass_has_every_example_once_in_a_new_order_and_can_begin_at_any_step(lag, keeps_work):
    order = order_of(lag, keeps_work)
    first, second = (list(order.batches(START._replace(epoch=epoch), 0)) for epoch in (0, 1))
    for batches in (first, second):
        assert len(batches) == order.steps_per_pass
        assert sorted(int(example) for batch, _ in batches for example in batch.examples) == list(range(COUNT))
        assert all(batch.examples == list(map(str, batch.numbers)) for batch, _ in batches)
    assert not set(map(tuple, numbers_of(first))) & {tuple(own) for own in numbers_of(second) if len(own) > 3}
    rest = list(order.batches(START._replace(steps=30), 30))
    assert numbers_of(rest) == numbers_of(first[30:])
    assert all(np.array_equal(own, other) for (_, own), (_, other) in zip(rest, first[30:], strict=True))


def test_a_pass_reads_each_shard_once_and_needs_only_a_buffer_of_them_at_a_time(monkeypatch):
    order, reads, read = order_of(), Counter(), Shards.encoded
    monkeypatch.setattr(Shards, "encoded", lambda shards, shard: reads.update([shard]) or read(shards, shard))
    used = [set(batch.numbers // 20) for batch, _ in order.batches(START, 0)]
    assert reads == Counter(range(51))
    assert max(len(set().union(*used[: step + 1]) & set().union(*used[step:])) for step in range(len(used))) == 8


@pytest.mark.parametrize("keeps_work", [False, True])
@pytest.mark.parametrize(("lag", "workers", "sharing"), [(0, 2, 2), (2, 2, 1), (2, 3, 2), (2, 8, 4)])
def test_workers_get_equally_many_examples_and_as_few_share_a_batch_as_the_lag_allows(
    keeps_work, lag, workers, sharing
):
    order = order_of(lag, keeps_work)
    by_batch = [(homes * workers).astype(int) for _, homes in order.batches(START, 0)]
    assert np.bincount(np.concatenate(by_batch)) == pytest.approx([COUNT / workers] * workers, rel=0.1)
    assert max(len(set(own)) for own in by_batch) == sharing


def test_an_example_whose_work_is_kept_goes_to_the_same_worker_in_every_pass():
    order = order_of(lag=2, keeps_work=True)
    batches = [own for epoch in range(3) for own in order.batches(START._replace(epoch=epoch), 0)]
    assert len({pair for batch, homes in batches for pair in zip(batch.numbers, homes, strict=True)}) == COUNT


@pytest.mark.parametrize("case", ["parser", "tagger", "tagger, sparse"])
def test_the_shards_hold_each_tree_as_the_finished_grammar_numbers_it(case):
    data = data_of(settings_of(case, {"data.restyle": 0}), TREES)
    for tree, derivation in zip(TREES, data.derivations, strict=True):
        if case == "parser":
            assert data.grammar.tree_of(derivation) == tree
        else:
            assert np.array_equal(derivation.steps, data.grammar.number(tree.words(), chain_tags(tree.tags())).steps)
    if case == "tagger, sparse":  # a rare pair of tags takes two steps
        assert any(len(own.steps) > 2 * len(own.words) + 1 for own in data.derivations)


def test_restyled_sentences_are_trained_on_but_the_lexicon_counts_their_words_as_written():
    tree = Tree.from_string("(ROOT (S (NP (N Rex)) (VP (V ran)) (. .)))")
    data = data_of(settings_of("parser", {"data.restyle": 1}), [tree] * 60)
    found = {" ".join(data.grammar.tree_of(derivation).words()) for derivation in data.derivations}
    assert found == {"Rex ran", "rex ran .", "REX RAN .", "Rex Ran .", "rex ran"}
    assert set(data.grammar.lexicon.words) == {"Rex", "ran", "."}
