"""`lveg.nn`, against enumeration and finite differences."""

import copy
import doctest
import io
import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.func import functional_call
from torch.utils._pytree import tree_leaves

import lveg.nn
from lveg.nn import TagLVeG, TreeLVeG
from lveg.weights.forms import Mixtures
from tests.support.other_device import DEVICE, OtherDevice
from tests.support.toy import TREES
from tests.support.truth import all_trees, weigher

LENGTHS = [3, 1, 4]
TAGS = torch.tensor([[0, 2, 1, -100], [1, -100, -100, -100], [2, 2, 0, 1]])
GOLD = [lveg.Tree.from_string("(ROOT (NP (N a) (N b) (N c)))"), TREES[6], TREES[1]]
SENTENCES = [tree.words() for tree in GOLD]


def made(kind, **options):
    """A layer with random parameters, its scores with nan in the padding, and its gold answers."""
    torch.manual_seed(0)
    options = {"components": 2, "dimension": 2, "max_tags": None} | options
    layer = TagLVeG(3, **options) if kind is TagLVeG else TreeLVeG(TREES, **{"threshold": 0} | options)
    layer.double()
    for parameter in layer.parameters():
        parameter.data += 0.5 * torch.randn_like(parameter)
    scores = [torch.randn(3, 4, 3, dtype=torch.float64)]
    scores[0][TAGS < 0] = math.nan
    if kind is TreeLVeG:
        scores.append(torch.randn(3, 5, 5, len(layer.labels), dtype=torch.float64))
    return layer, scores, (TAGS, LENGTHS) if kind is TagLVeG else (GOLD,)


def enumerated(layer, scores, sentence):
    """Each answer, with its weight, its rules and the scores that it uses."""
    grammar = copy.copy(layer._grammar)
    words = SENTENCES[sentence]
    every_tag = SimpleNamespace(weight=np.ones((len(words), 3)), rule=np.tile(np.arange(3), (len(words), 1)))
    assert grammar.rules and grammar.rule_productions
    grammar.lexicon = SimpleNamespace(candidates=lambda _: every_tag)
    rows = []
    for rule, arity in enumerate(grammar.rules.arity):
        fields = [layer.log_weights[rule]]
        for gaussian in range(1 + arity):
            fields += [*layer.means[rule, gaussian], *layer.log_variances[rule, gaussian]]
        rows.append(torch.cat(fields).detach().numpy())
    form = Mixtures(
        values=np.concatenate(rows),
        offsets=np.cumsum([0, *map(len, rows)]),
        components=np.full(len(rows), 2),
        means=(0, 0),
        variances=(0,) * layer.log_variances.shape[2],
    )
    weigh = weigher(form)
    for derivation in all_trees(grammar, words):
        leaves = sorted((node.start, node.rule) for node in derivation.walk() if not node.children)
        answer = [rule - grammar.first_lexical_rule for _, rule in leaves]
        used = [(0, (sentence, word, tag)) for word, tag in enumerate(answer)]
        if isinstance(layer, TreeLVeG):
            answer = derivation.tree(grammar, words)
            used += [(1, (sentence, i, j, layer.labels.index(label))) for label, i, j in answer.spans()[1:]]
        weight = weigh(derivation) * math.exp(sum(scores[which][place] for which, place in used))
        yield answer, weight, [node.key for node in derivation.walk()], used


both = pytest.mark.parametrize("kind", [TagLVeG, TreeLVeG])


@both
@pytest.mark.parametrize("covariance", ["spherical", "diagonal"])
def test_everything_equals_enumeration(kind, covariance):
    layer, scores, gold = made(kind, covariance=covariance)
    log_z = layer.log_partition(*scores, LENGTHS).tolist()
    losses = layer(*scores, *gold, reduction="none").tolist()
    best = layer.decode(*scores, LENGTHS if kind is TagLVeG else SENTENCES)
    expected_marginals = [torch.zeros_like(own) for own in scores]
    for sentence, length in enumerate(LENGTHS):
        answers = list(enumerated(layer, scores, sentence))
        whole = sum(weight for _, weight, _, _ in answers)
        right = TAGS[sentence, :length].tolist() if kind is TagLVeG else GOLD[sentence]
        [gold_weight] = [weight for answer, weight, _, _ in answers if answer == right]
        assert log_z[sentence] == pytest.approx(math.log(whole), abs=1e-8)
        assert losses[sentence] == pytest.approx(math.log(whole / gold_weight), abs=1e-8)
        posterior = {}
        for _, weight, rules, used in answers:
            posterior |= {rule: posterior.get(rule, 0) + weight / whole for rule in rules}
            for which, place in used:
                expected_marginals[which][place] += weight / whole
        assert best[sentence] == max(answers, key=lambda own: math.prod(map(posterior.get, own[2])))[0]
    marginals = layer.marginals(*scores, LENGTHS)
    torch.testing.assert_close([marginals] if kind is TagLVeG else list(marginals), expected_marginals)


class Method(torch.nn.Module):
    def __init__(self, layer, name):
        super().__init__()
        self.layer = layer
        self.name = name

    def forward(self, *arguments, **keywords):
        return getattr(self.layer, self.name)(*arguments, **keywords)


@both
@pytest.mark.parametrize("name", ["forward", "log_partition", "marginals"])
def test_gradients_by_the_scores_and_by_the_parameters_pass_gradcheck(kind, name):
    layer, scores, gold = made(kind, covariance="diagonal")
    method = Method(layer, name)
    parameters = dict(method.named_parameters())
    rest, keywords = (gold, {"reduction": "none"}) if name == "forward" else ((LENGTHS,), {})

    def function(*tensors):
        own = dict(zip(parameters, tensors[len(scores) :], strict=True))
        return functional_call(method, own, (*tensors[: len(scores)], *rest), keywords)

    inputs = [own.detach().nan_to_num().requires_grad_() for own in (*scores, *parameters.values())]
    assert torch.autograd.gradcheck(function, inputs, fast_mode=True, atol=1e-8, rtol=1e-5)


@both
def test_a_mean_loss_has_the_gradient_of_its_sentences_together(kind):
    layer, scores, gold = made(kind)
    inputs = [*(own.requires_grad_() for own in scores), *layer.parameters()]
    apart = [torch.autograd.grad(own, inputs, retain_graph=True) for own in layer(*scores, *gold, reduction="none")]
    together = torch.autograd.grad(layer(*scores, *gold), inputs)
    torch.testing.assert_close(list(together), [sum(parts) / 3 for parts in zip(*apart, strict=True)])


@both
def test_it_keeps_torchs_habits(kind):
    layer, scores, gold = made(kind)
    loss = layer(*scores, *gold).item()
    other, _, _ = made(kind)
    other.reset_parameters()
    assert other(*scores, *gold).item() != pytest.approx(loss)
    other.load_state_dict(layer.state_dict())
    file = io.BytesIO()
    torch.save(other, file)
    loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    assert copy.deepcopy(loaded)(*scores, *gold).item() == loss
    with torch.inference_mode():
        assert layer(*scores, *gold).item() == loss
    with torch.autocast("cpu", torch.bfloat16):
        in_single = layer.to(torch.float32)(*[own.bfloat16() for own in scores], *gold)
    assert in_single.dtype == torch.float32 and in_single.item() == pytest.approx(loss, abs=0.05)

    optimiser = torch.optim.SGD(layer.parameters(), lr=0.3)
    for _ in range(10):
        optimiser.zero_grad()
        layer(*scores, *gold).backward()
        optimiser.step()
    assert layer(*scores, *gold).item() < 0.7 * loss


@both
def test_pruning_keeps_the_gold_answer_and_minus_infinity_rules_a_tag_out(kind):
    layer, scores, gold = made(kind, max_tags=1, **({"threshold": 0.2} if kind is TreeLVeG else {}))
    exact, _, _ = made(kind)
    pruned_losses = layer(*scores, *gold, reduction="none")
    assert pruned_losses.isfinite().all() and (pruned_losses >= -1e-9).all()
    assert (layer.log_partition(*scores, LENGTHS) < exact.log_partition(*scores, LENGTHS) + 1e-9).all()
    scores[0][:, :, 1] = -math.inf
    marginals = exact.marginals(*scores, LENGTHS)
    of_tags = marginals if kind is TagLVeG else marginals[0]
    assert not of_tags[:, :, 1].any() and of_tags.sum().item() == pytest.approx(sum(LENGTHS))


def test_a_gold_tag_that_would_be_dropped_adds_its_words_softmax_loss():
    scores = torch.tensor([[[3.0, 2.0, -math.inf]], [[2.0, 3.0, -math.inf]]])
    layer = TagLVeG(3, max_tags=1)
    losses = layer(scores, torch.tensor([[0], [0]]), reduction="none")
    layer.max_tags = None
    exact = layer(scores, torch.tensor([[0], [0]]), reduction="none")
    assert losses.tolist() == pytest.approx([0, exact[1].item() + math.log(1 + math.e)], abs=1e-5)


def test_a_tree_or_a_length_that_the_grammar_lacks_spoils_no_other():
    pair, alien = (lveg.Tree.from_string(text) for text in ("(S (N a) (V b))", "(S (V a) (N b))"))
    layer = TreeLVeG([pair])
    scores = [torch.zeros(2, 2, 2, requires_grad=True), torch.zeros(2, 3, 3, 1)]
    losses = layer(*scores, [pair, alien], reduction="none")
    assert losses.tolist() == [0, math.inf]
    losses.sum().backward()
    assert scores[0].grad.isfinite().all() and layer.means.grad.isfinite().all()
    assert layer.log_partition(*scores, [2, 1]).isfinite().tolist() == [True, False]
    assert list(map(str, layer.decode(*scores, [["a", "b"], ["c"]]))) == [str(pair), "( (N c))"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda layer, scores: layer(scores[:, :, :2], TAGS, LENGTHS), "must be .sentences, words, 3"),
        (lambda layer, scores: layer(scores, TAGS, [3, 0, 4]), "from 1 to 4"),
        (lambda layer, scores: layer(scores, TAGS, [3, 1]), "3 whole numbers"),
        (lambda layer, scores: layer(scores.nan_to_num(), TAGS), "from 0 to 2"),
        (lambda layer, scores: layer.decode(scores), "nan"),
        (lambda layer, scores: layer(scores, TAGS, LENGTHS, reduction="max"), "mean, sum or none"),
        (lambda *_: TagLVeG(3, components=0), "components"),
        (lambda *_: TreeLVeG([]), "at least one tree"),
    ],
)
def test_bad_arguments_are_refused(call, cause):
    layer, [scores], _ = made(TagLVeG)
    with pytest.raises(ValueError, match=cause):
        call(layer, scores)


@pytest.mark.parametrize("module", [lveg.nn.tags, lveg.nn.trees])
def test_the_docstrings_examples_run(module):
    result = doctest.testmod(module)
    assert result.attempted > 5 and not result.failed


@pytest.mark.parametrize("kind", [TagLVeG, TreeLVeG])
def test_another_device_gives_the_cpus_answers_and_gradients(kind):
    def answers_on(device):
        layer, scores, gold = made(kind, max_tags=2)
        layer.to(device)
        scores = [own.to(device).requires_grad_() for own in scores]
        gold = [own.to(device) if torch.is_tensor(own) else own for own in gold]
        loss = layer(*scores, *gold)
        marginals = tree_leaves(layer.marginals(*scores, LENGTHS))
        (loss + marginals[0].square().sum()).backward()
        found = [
            loss,
            layer.log_partition(*scores, LENGTHS),
            *marginals,
            layer.means.grad,
            *(own.grad for own in scores),
        ]
        assert all(tensor.device.type == device for tensor in found)
        best = layer.decode(*scores, LENGTHS if kind is TagLVeG else SENTENCES)
        return [tensor.detach().cpu() for tensor in found], best

    expected, best = answers_on("cpu")
    with OtherDevice():
        found, best_there = answers_on(DEVICE)
    torch.testing.assert_close(found, expected)
    assert best_there == best
