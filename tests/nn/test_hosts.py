"""`lveg.nn` within other people's code: with masks, under `torch.compile`, and in a Hugging Face model."""

import math
from pathlib import Path

import pytest
import torch

import lveg
from lveg.nn import TagLVeG, TreeLVeG
from tests.support.toy import TREES

ROOT = Path(__file__).parents[2]
MASK = torch.tensor([[0, 1, 0, 1, 1, 0], [1, 0, 0, 0, 1, 0]])
PLACES = [[1, 3, 4], [0, 4]]
LENGTHS = [3, 2]


def packed(padded):
    """Move each sentence's words to its front."""
    return torch.stack([row[[*places, *[0] * (3 - len(places))]] for row, places in zip(padded, PLACES, strict=True)])


def test_a_mask_with_holes_gives_what_the_words_alone_would():
    torch.manual_seed(0)
    layer = TagLVeG(4, max_tags=2)
    scores = torch.randn(2, 6, 4).masked_fill(MASK[..., None] == 0, math.nan).requires_grad_()
    tags = torch.randint(4, (2, 6)).masked_fill(MASK == 0, -100)
    loss = layer(scores, tags, mask=MASK.bool())
    expected = layer(packed(scores), packed(tags), LENGTHS)
    assert loss.item() == pytest.approx(expected.item()) == pytest.approx(layer(scores, tags, MASK).item())
    torch.testing.assert_close(torch.autograd.grad(loss, scores), torch.autograd.grad(expected, scores))
    assert layer.decode(scores, mask=MASK) == layer.decode(packed(scores), LENGTHS)
    torch.testing.assert_close(layer.log_partition(scores, mask=MASK), layer.log_partition(packed(scores), LENGTHS))
    marginals = layer.marginals(scores, mask=MASK)
    torch.testing.assert_close(marginals.sum(2), MASK.float())
    torch.testing.assert_close(packed(marginals)[0], layer.marginals(packed(scores), LENGTHS)[0])


def test_a_phrase_under_a_mask_runs_from_its_first_words_place_to_one_past_its_last():
    torch.manual_seed(0)
    layer = TreeLVeG(TREES, threshold=0, max_tags=None)
    tag_scores = torch.randn(2, 6, len(layer.tags))
    span_scores = torch.randn(2, 7, 7, len(layer.labels))
    of_words = torch.zeros(2, 4, 4, len(layer.labels))
    for sentence, places in enumerate(PLACES):
        for first, start in enumerate(places):
            for last, end in enumerate(places):
                of_words[sentence, first, last + 1] = span_scores[sentence, start, end + 1]
    expected = layer.log_partition(packed(tag_scores), of_words, LENGTHS)
    torch.testing.assert_close(layer.log_partition(tag_scores, span_scores, mask=MASK), expected)
    words = [list("abc"), list("ab")]
    trees = layer.decode(tag_scores, span_scores, words, mask=MASK)
    assert trees == layer.decode(packed(tag_scores), of_words, words) and expected.isfinite().all()
    torch.testing.assert_close(
        layer(tag_scores, span_scores, trees, mask=MASK), layer(packed(tag_scores), of_words, trees)
    )


@pytest.mark.parametrize(
    "given", [{"mask": MASK[:1]}, {"mask": 2 * MASK}, {"mask": 0 * MASK}, {"mask": MASK, "lengths": LENGTHS}]
)
def test_a_wrong_mask_is_refused(given):
    with pytest.raises(lveg.InputError, match="mask"):
        TagLVeG(4).log_partition(torch.zeros(2, 6, 4), **given)


@pytest.mark.slow
def test_a_compiled_model_has_the_same_loss_and_gradient():
    torch.manual_seed(0)
    linear = torch.nn.Linear(5, 4)
    layer = TagLVeG(4)
    inputs = torch.randn(2, 6, 5)

    def loss():
        scores = linear(inputs).tanh()
        return layer(scores, MASK, mask=MASK) + layer.marginals(scores)[0, 0, 0] + len(layer.decode(scores))

    parameters = [linear.weight, layer.means]
    compiled = torch.compile(loss, backend="aot_eager")()
    torch.testing.assert_close(compiled, loss())
    torch.testing.assert_close(torch.autograd.grad(compiled, parameters), torch.autograd.grad(loss(), parameters))


@pytest.mark.parametrize("left_in_memory", [math.nan, 0.0, 1e30])
def test_parameters_that_were_never_initialized_are_refused(left_in_memory):
    with torch.device("meta"):
        layer = TagLVeG(4)
    layer.to_empty(device="cpu")
    for parameter in layer.parameters():
        parameter.data.fill_(left_in_memory)
    with pytest.raises(lveg.InputError, match="reset_parameters"):
        layer.log_partition(torch.zeros(1, 2, 4))
    layer.reset_parameters()
    assert layer.log_partition(torch.zeros(1, 2, 4)).isfinite()


@pytest.mark.slow
def test_the_manuals_hugging_face_model_gets_new_parameters_or_its_stored_ones(tmp_path):
    from tests.support.encoders import save_tiny

    _, _, rest = (ROOT / "docs" / "nn.md").read_text().partition("```py\n")
    program = {}
    exec(rest.partition("```")[0], program)
    save_tiny("bert", tmp_path / "bert")
    model = program["Tagger"].from_pretrained(tmp_path / "bert", num_labels=3)
    torch.testing.assert_close(model.grammar.log_weights, TagLVeG(3).log_weights)
    assert model(MASK + 4, torch.ones_like(MASK), MASK.masked_fill(MASK == 0, -100)).isfinite()
    model.grammar.log_weights.data += 1
    model.save_pretrained(tmp_path / "tagger")
    again = program["Tagger"].from_pretrained(tmp_path / "tagger")
    torch.testing.assert_close(again.grammar.state_dict(), model.grammar.state_dict())
