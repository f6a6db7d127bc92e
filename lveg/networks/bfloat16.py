"""A linear layer can multiply in bfloat16, while its parameters, its states and their gradients stay in float32."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

_ROWS_PADDED_TO = 32  # torch compiles a kernel for each shape, so there must be few


class InBfloat16:
    """An instance replaces a linear layer's `forward`."""

    def __init__(self, layer: nn.Linear) -> None:
        self._weight = layer.weight
        self._bias = layer.bias
        self.round_weight()

    def round_weight(self) -> None:
        """Round the layer's current weight to bfloat16, for all the calls that follow."""
        self._rounded = self._weight.detach().bfloat16()

    def __call__(self, states: Tensor) -> Tensor:
        rows = states.reshape(-1, states.shape[-1])
        products = _Product.apply(rows, self._weight, self._bias, self._rounded)
        return products.reshape(*states.shape[:-1], -1)


class _Product(torch.autograd.Function):
    """This product saves autograd's separate passes to round, pad and trim. `weight` is here to get its gradient."""

    @staticmethod
    def forward(context: Any, rows: Tensor, weight: Tensor, bias: Tensor | None, rounded: Tensor) -> Tensor:
        padded = _rounded_and_padded(rows)
        context.save_for_backward(padded, rounded)
        products = linear(padded, rounded, None if bias is None else bias.bfloat16())
        return products[: len(rows)].float()

    @staticmethod
    def backward(context: Any, by_product: Tensor) -> tuple[Tensor | None, ...]:
        padded, rounded = context.saved_tensors
        _, _, has_bias, _ = context.needs_input_grad
        given = _rounded_and_padded(by_product)
        by_row = (given @ rounded)[: len(by_product)]
        by_weight = given.T @ padded
        return by_row.float(), by_weight.float(), given.sum(0).float() if has_bias else None, None


def _rounded_and_padded(rows: Tensor) -> Tensor:
    count, width = rows.shape
    padded = torch.empty(count + -count % _ROWS_PADDED_TO, width, dtype=torch.bfloat16)
    padded[:count] = rows
    padded[count:] = 0
    return padded
