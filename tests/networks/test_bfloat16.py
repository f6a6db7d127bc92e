"""The linear layer in bfloat16, against autograd in double precision."""

import weakref

import pytest
import torch
from torch import nn

from lveg.networks.bfloat16 import InBfloat16


@pytest.mark.parametrize("has_bias", [True, False])
@pytest.mark.parametrize("shape", [(1, 5), (32, 5), (3, 11, 5)])
def test_on_small_integers_which_are_not_rounded_its_products_and_gradients_are_exact(shape, has_bias):
    torch.manual_seed(0)
    layer = nn.Linear(5, 7, has_bias)
    for parameter in layer.parameters():
        parameter.data.random_(-2, 3)
    states = torch.randint(-2, 3, shape).float().requires_grad_()
    given = torch.randint(-1, 2, (*shape[:-1], 7)).float()
    leaves = [states, *layer.parameters()]
    products = InBfloat16(layer)(states)
    expected = nn.functional.linear(*[leaf.double() for leaf in leaves]).float()
    torch.testing.assert_close(products, expected, rtol=0, atol=0)
    found, wanted = (torch.autograd.grad(own, leaves, given) for own in (products, expected))
    torch.testing.assert_close(found, wanted, rtol=0, atol=0)


def test_a_layer_is_freed_as_soon_as_it_is_dropped():
    layer = nn.Linear(5, 7)
    layer.forward = InBfloat16(layer)
    weight = weakref.ref(layer.weight)
    del layer
    assert weight() is None
