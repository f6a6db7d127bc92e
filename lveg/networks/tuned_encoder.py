"""The fine-tuned encoder from and to numpy. A word's vector is the mean of its pieces' in a mix of all the layers."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm

from lveg.native.dense import Dense, in_whole_lanes
from lveg.native.stored import arrays_below
from lveg.native.table import Gradient, Table
from lveg.networks.bfloat16 import InBfloat16, cpu_has_bfloat16
from lveg.networks.pieces import PieceCutter, Window, of_like_length
from lveg.networks.pretrained import Sentences
from lveg.networks.transformer import (
    UnusableError,
    as_unusable,
    build_model,
    fetch_transformer,
    refusing_kind,
    refusing_stored,
    window_of,
)
from lveg.networks.tuned import CONSTANTS_PREFIX, Pretrained, blank_table

_MIX_SPEED = 20.0  # against the other parameters, whose rate is too low for it
_KERNELS_KEPT = 32  # enough for the shapes of one step
_TRIAL = [["A", "first", "sentence", "."], ["One", "more"]]


def fetch_encoder(name: str, fixed_layers: int = 0) -> Pretrained:
    """`name` is a folder or a name on the hub."""
    _keep_few_kernels()
    fetched = fetch_transformer(name)
    with refusing_kind(name, fetched.config), as_unusable():
        model = build_model(fetched.config, fetched.tokenizer, fetched.tensors)
        learning = _learning(model, fixed_layers)
        with torch.no_grad():
            states = model(input_ids=torch.full((1, 4), fetched.unknown), output_hidden_states=True).hidden_states
        metadata = {
            "config": fetched.config,
            "tokenizer": fetched.tokenizer,
            "unknown": fetched.unknown,
            "size": fetched.size,
            "layers": len(states),
            "shapes": {key: list(fetched.tensors[key].shape) for key in learning},
        }
        constants = {CONSTANTS_PREFIX + key: own for key, own in fetched.tensors.items() if key not in learning}
        table = blank_table(metadata)
        for row, key in enumerate(learning):
            table.row(row)[:] = fetched.tensors[key].ravel()
        TunedEncoder(metadata, constants, table, "cpu").try_out()
    return Pretrained(metadata=metadata, constants=constants, values=table.used)


def open_encoder(
    metadata: dict[str, Any],
    constants: dict[str, np.ndarray],
    table: Table,
    device: str,
    *,
    is_final: bool = False,
    bfloat16: bool = False,
) -> "TunedEncoder":
    """One that `is_final` learns no more, and on the CPU multiplies in 16-bit integers.

    Another does so in its fixed layers. The rest multiply in `bfloat16` if asked to, on a CPU with instructions for it.
    """
    if not is_final:
        _keep_few_kernels()
    with refusing_stored(), as_unusable():
        encoder = TunedEncoder(metadata, constants, table, device)
        if is_final and device == "cpu":
            encoder.round_weights()
        elif device == "cpu":
            encoder.round_fixed_layers()
            if bfloat16 and cpu_has_bfloat16():
                encoder.multiply_in_bfloat16()
        encoder.try_out()
    return encoder


def _layers_of(model: Any) -> list[nn.Module]:
    """Lowest first. There are none to tell apart if they share their weights, as in ALBERT."""
    count = getattr(model.config, "num_hidden_layers", None)
    stacks = (module for module in model.modules() if isinstance(module, nn.ModuleList) and len(module) == count)
    return list(next(stacks, []))


def _learning(model: Any, fixed_layers: int) -> list[str]:
    """The names of the tensors that learn. The top layer always does.

    Once a layer is fixed, so is all that lies outside the layers, so that no gradient has to pass through that one.
    """
    layers = _layers_of(model)
    fixed_layers = min(fixed_layers, len(layers) - 1)
    if fixed_layers > 0:
        upper = {tensor for layer in layers[fixed_layers:] for tensor in layer.parameters()}
        return [key for key, tensor in model.named_parameters() if tensor in upper]
    embeddings = model.get_input_embeddings().weight
    return [key for key, tensor in model.named_parameters() if tensor is not embeddings and "pooler" not in key]


def _keep_few_kernels() -> None:
    """For training. oneDNN, which torch calls, reads this when it first runs, and would otherwise keep 1,024.

    Each new shape's kernel is made among a step's arrays and outlives them. So many would break up the heap, until it
    is mostly holes and `malloc` takes a sixth of the time.
    """
    os.environ.setdefault("ONEDNN_PRIMITIVE_CACHE_CAPACITY", str(_KERNELS_KEPT))


def _linear_layers(model: nn.Module) -> list[nn.Linear]:
    """Not those of a subclass, which may do more than multiply."""
    return [module for module in model.modules() if type(module) is nn.Linear]


def _round_weights(model: nn.Module) -> None:
    for module in _linear_layers(model):
        bias = None if module.bias is None else module.bias.detach().numpy()
        layer = Dense.of(module.weight.detach().numpy(), bias)
        module.forward = partial(_apply_rounded, layer, module.out_features)  # type: ignore[method-assign]


def _apply_rounded(layer: Dense, outputs: int, states: Tensor) -> Tensor:
    rows = in_whole_lanes(states.reshape(-1, states.shape[-1]).numpy())
    return torch.from_numpy(layer(rows))[:, :outputs].reshape(*states.shape[:-1], outputs)


class EncoderPass:
    """In training."""

    def __init__(self, vectors: Tensor, tensors: list[Tensor]) -> None:
        self._vectors = vectors
        self._tensors = tensors
        self.vectors = vectors.detach().cpu().numpy()

    def backward(self, by_vector: np.ndarray, gradient: Gradient) -> None:
        """Add the gradient by the encoder's table, given the one by the vectors."""
        given = torch.from_numpy(by_vector).to(self._vectors.device)
        by_tensor = torch.autograd.grad(self._vectors, self._tensors, given, allow_unused=True)
        for row, part in enumerate(by_tensor):
            if part is not None:
                gradient.table.row(row)[:] += part.cpu().numpy().ravel()
        gradient.touched[:] = True


class _Dropout:
    """Stands in for the model's own, which would depend on the batch. It drops states of pieces, and not attention."""

    def __init__(self) -> None:
        self.windows: list[tuple[int, np.random.Generator]] = []  # in training, each one's length and randomness

    def __call__(self, module: nn.Dropout, inputs: tuple, states: Tensor) -> Tensor:
        if not self.windows or not 0 < module.p < 1:
            return states
        longest, _ = self.windows[0]
        if states.dim() != 3 or states.shape[:2] != (len(self.windows), longest):
            return states
        is_kept = np.ones(states.shape, bool)
        for window, (length, random) in enumerate(self.windows):
            is_kept[window, :length] = random.random((length, states.shape[2]), np.float32) >= module.p
        return states * torch.from_numpy(is_kept / np.float32(1 - module.p)).to(states.device)


class TunedEncoder:
    """On the CPU it shares its table's memory."""

    def __init__(self, metadata: dict[str, Any], constants: dict[str, np.ndarray], table: Table, device: str) -> None:
        self.table = table
        self._size = metadata["size"]
        self._device = device
        shapes = metadata["shapes"]
        self._rows = [table.row(row).reshape(shape) for row, shape in enumerate([*shapes.values(), -1])]
        arrays = arrays_below(constants, CONSTANTS_PREFIX)
        arrays |= zip(shapes, self._rows, strict=False)  # the last row is the mix
        self._model = build_model(metadata["config"], metadata["tokenizer"], arrays).to(device).requires_grad_(False)
        self._mix = torch.zeros(metadata["layers"], device=device)
        self._tensors = [tensor.requires_grad_() for tensor in (*map(self._model.get_parameter, shapes), self._mix)]
        self._load()
        self._cutter = PieceCutter(metadata["tokenizer"], metadata["unknown"], window_of(self._model.config))
        self._in_bfloat16: list[InBfloat16] = []
        self._dropout = _Dropout()
        for module in self._model.modules():
            if isinstance(module, nn.Dropout):
                module.register_forward_hook(self._dropout)

    def round_weights(self) -> None:
        _round_weights(self._model)

    def round_fixed_layers(self) -> None:
        for layer in _layers_of(self._model):
            if not any(tensor.requires_grad for tensor in layer.parameters()):
                _round_weights(layer)

    def multiply_in_bfloat16(self) -> None:
        """In the linear layers that learn. The parameters and all else stay in float32."""
        for module in _linear_layers(self._model):
            if module.weight.requires_grad:
                layer = InBfloat16(module)
                module.forward = layer  # type: ignore[assignment]
                self._in_bfloat16.append(layer)

    def try_out(self) -> None:
        if not np.isfinite(self.vectors(_TRIAL)).all():
            raise UnusableError("its output is not finite")

    @torch.no_grad()
    def vectors(self, sentences: Sentences) -> np.ndarray:
        """[tokens, size]"""
        return self._encode(sentences, None).cpu().numpy()

    @torch.enable_grad()
    def forward(self, sentences: Sentences, seeds: Sequence[int]) -> EncoderPass:
        """Each sentence has a seed for its dropout."""
        self._load()
        try:
            return EncoderPass(self._encode(sentences, seeds), self._tensors)
        finally:
            self._dropout.windows = []

    def _load(self) -> None:
        """Another device than the CPU gets a copy of the table as it is now."""
        for tensor, row in zip(self._tensors, self._rows, strict=True):
            tensor.data = self._put(row)

    def _put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)

    def _encode(self, sentences: Sentences, seeds: Sequence[int] | None) -> Tensor:
        for layer in self._in_bfloat16:
            layer.round_weight()
        vectors = torch.zeros(sum(map(len, sentences)), self._size, device=self._device)
        mix = (_MIX_SPEED * self._mix).softmax(0)
        for group in of_like_length(self._cutter.windows(sentences)):
            if seeds is not None:
                streams = [[seeds[window.sentence], window.first_piece] for window in group]
                lengths = [len(window.pieces) for window in group]
                self._dropout.windows = list(zip(lengths, map(np.random.default_rng, streams), strict=True))
            token = self._put(np.concatenate([window.token for window in group]))
            share = self._put(np.concatenate([window.share for window in group]))
            vectors.index_add_(0, token, self._states_of(group, mix) * share[:, None])
        return layer_norm(vectors, (self._size,))

    def _states_of(self, group: list[Window], mix: Tensor) -> Tensor:
        """[pieces, size] with the windows end to end."""
        lengths = np.array([len(window.pieces) for window in group])
        is_piece = np.arange(lengths[0]) < lengths[:, None]
        pieces = np.full(is_piece.shape, getattr(self._model.config, "pad_token_id", None) or 0)
        pieces[is_piece] = np.concatenate([window.pieces for window in group])
        output = self._model(
            input_ids=self._put(pieces), attention_mask=self._put(is_piece.astype(np.int64)), output_hidden_states=True
        )
        mixed = torch.stack(output.hidden_states, 3) @ mix
        return mixed[self._put(is_piece)]
