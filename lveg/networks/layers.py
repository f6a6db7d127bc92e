"""An encoder's stack of layers can be run in two halves: the fixed layers by themselves, and the rest after them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn


def layers_of(model: Any) -> list[nn.Module]:
    """Return the model's layers, lowest first.

    There are none to tell apart if they share their weights, as in ALBERT.
    """
    count = getattr(model.config, "num_hidden_layers", None)
    stacks = (module for module in model.modules() if isinstance(module, nn.ModuleList) and len(module) == count)
    return list(next(stacks, []))


class _FarEnoughError(Exception):
    """This ends the model's forward pass at the first layer that learns."""


class Halves:
    """Transformers has no call for a part of a model, so both halves run the whole of it, with hooks in its layers."""

    def __init__(self, model: Any, fixed_layers: int) -> None:
        *self._fixed, self._first_learning = layers_of(model)[: fixed_layers + 1]
        self._rest_of_output: tuple | None = None  # if a layer returns a tuple, what follows its states

    @torch.no_grad()
    def lower(self, run_model: Callable[[], Any]) -> list[Tensor]:
        """Return the states that enter each fixed layer, and then those that leave the last."""
        states = []

        def note_input(layer: nn.Module, inputs: tuple) -> None:
            states.append(inputs[0])
            if layer is self._first_learning:
                raise _FarEnoughError

        with ExitStack() as hooks, suppress(_FarEnoughError):
            for layer in (*self._fixed, self._first_learning):
                hooks.enter_context(layer.register_forward_pre_hook(note_input))
            hooks.enter_context(self._fixed[0].register_forward_hook(self._note_output))
            run_model()
        return states

    @contextmanager
    def upper(self, states: Tensor) -> Iterator[None]:
        """Have the model skip its fixed layers, and go on from these states. `lower` must have run before."""
        skip = partial(_unchanged, self._rest_of_output)
        with self._first_learning.register_forward_pre_hook(lambda _, inputs: (states, *inputs[1:])):
            for layer in self._fixed:
                layer.forward = skip  # type: ignore[method-assign]
            try:
                yield
            finally:
                for layer in self._fixed:
                    del layer.forward

    def _note_output(self, layer: nn.Module, inputs: tuple, output: Any) -> None:
        self._rest_of_output = (None,) * (len(output) - 1) if isinstance(output, tuple) else None


def _unchanged(rest_of_output: tuple | None, states: Tensor, *others: Any, **named: Any) -> Any:
    return states if rest_of_output is None else (states, *rest_of_output)
