"""An encoder's fixed weights are stored in 16 bits, and on a CPU they are used just as they are stored.

The embeddings of its pieces are in half precision. A fixed linear layer's weight NAME is stored as NAME/panels and
NAME/unit, which are those of a `Dense` layer. All other tensors are small, and stay in float32.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lveg.native.dense import Dense, in_whole_lanes


def linear_layers(model: nn.Module) -> dict[str, nn.Linear]:
    """Return the plain linear layers by name, and none of a subclass, which may do more than multiply."""
    return {name: module for name, module in model.named_modules() if type(module) is nn.Linear}


def compacted(model: Any, names: Iterable[str], fixed: Iterable[nn.Module]) -> dict[str, np.ndarray]:
    """Return the model's tensors of these names for storing. No gradient passes through the `fixed` modules."""
    rounded = {module for own in fixed for module in linear_layers(own).values()}
    tensors = model.state_dict()
    arrays: dict[str, np.ndarray] = {}
    for name in names:
        owner, _, kind = name.rpartition(".")
        module = model.get_submodule(owner)
        if module in rounded and kind == "weight":
            layer = Dense.of(tensors[name].float().numpy())
            arrays |= {f"{name}/panels": layer.panels, f"{name}/unit": layer.unit}
        else:
            dtype = torch.float16 if module is model.get_input_embeddings() else torch.float32
            arrays[name] = tensors[name].to(dtype, copy=True).numpy()
    return arrays


def put_compact_weights(model: Any, arrays: dict[str, np.ndarray], device: str) -> dict[str, np.ndarray]:
    """Give the model's modules those of the stored arrays that are compact, and return the others.

    These weights are then no parameters of the model, which therefore still takes itself to be in float32.
    """
    others = dict(arrays)
    for name, module in model.named_modules():
        key = f"{name}.weight"
        if type(module) is nn.Linear and f"{key}/panels" in others:
            panels = others.pop(f"{key}/panels")
            layer = Dense.stored(panels, others.pop(f"{key}/unit"), module.weight.shape, others.get(f"{name}.bias"))
            _put_rounded(module, layer, device)
        elif key in others and others[key].dtype == np.float16:
            weight = torch.from_numpy(np.require(others.pop(key), requirements="W"))
            if module is not model.get_input_embeddings() or weight.shape != module.weight.shape:
                raise ValueError(f"{key} does not fit its place")
            _replace_weight(module, weight.to(device))
            module.register_forward_hook(lambda _, inputs, embedded: embedded.float())
    return others


def round_weights(model: nn.Module) -> None:
    """Have the linear layers that are still in float32 multiply in 16-bit integers, by a copy of their weights."""
    for module in linear_layers(model).values():
        if isinstance(module.weight, nn.Parameter):
            bias = None if module.bias is None else module.bias.detach().numpy()
            _multiply_by(module, Dense.of(module.weight.detach().numpy(), bias))


def rounded_layer_of(module: Any) -> Dense:
    """Return what a linear layer multiplies by on the CPU, once its weights are rounded."""
    return module.rounded


def _put_rounded(module: nn.Linear, layer: Dense, device: str) -> None:
    outputs, inputs = module.weight.shape
    if device == "cpu":
        # A model that reads the weight itself, and does not call the layer, must not get numbers that look right.
        _replace_weight(module, torch.tensor(torch.nan).expand(outputs, inputs))
        _multiply_by(module, layer)
    else:
        _replace_weight(module, torch.from_numpy(layer.weight()[:outputs, :inputs]).to(device))


def _replace_weight(module: Any, weight: Tensor) -> None:
    del module.weight
    module.weight = weight


def _multiply_by(module: Any, layer: Dense) -> None:
    module.rounded = layer
    module.forward = partial(_apply_rounded, layer, module.out_features)


def _apply_rounded(layer: Dense, outputs: int, states: Tensor) -> Tensor:
    rows = in_whole_lanes(states.reshape(-1, states.shape[-1]).numpy())
    return torch.from_numpy(layer(rows))[:, :outputs].reshape(*states.shape[:-1], outputs)
