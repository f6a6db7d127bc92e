"""A pretrained encoder gives each word the mean of its pieces' vectors. Any of its upper layers may be fine-tuned.

An encoder that learns mixes the states that enter and leave its learning layers, and one that is wholly fixed gives its
last. `encoder_data.py` says how either is stored.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm

from lveg.native.devices import on_host
from lveg.native.instructions import cpu_has
from lveg.native.stored import arrays_below, with_prefix
from lveg.native.table import Gradient, Table
from lveg.networks.bfloat16 import InBfloat16
from lveg.networks.compact import compacted, linear_layers, round_weights
from lveg.networks.encoder_data import CONSTANTS_PREFIX, ENCODER, Pretrained, blank_tables
from lveg.networks.fused_encoder import FusedLayer, can_be_fused
from lveg.networks.hub import fetch_transformer
from lveg.networks.kept_states import KeptStates, kept_states_of
from lveg.networks.layers import Halves, layers_of
from lveg.networks.parameters import bind, bind_gradient, keep_few_kernels
from lveg.networks.pieces import SentenceCutter, Window, WordCutter, of_like_length
from lveg.networks.settings import NetworkSettings
from lveg.networks.transformer import build_model, refusing, window_of

Sentences = Sequence[Sequence[str]]

_MIX_SPEED = 20.0  # against the other parameters, whose rate is too low for it
_TRIAL = [["A", "first", "sentence", "."], ["One", "more"]]


def fetch_encoder(
    name: str,
    *,
    learns: bool = True,
    layers: int = 0,
    fixed_layers: int = 0,
    spacing: str = "every-word",
    is_natural: bool = True,
) -> Pretrained:
    """Fetch the encoder of this name, which is a folder or a name on the hub, and check that it works.

    It keeps so many of its lowest `layers`, or all of them at 0. If it `learns`, all but its lowest `fixed_layers` do,
    and it has the `spacing` of a `WordCutter`. If not, it `is_natural` as a `SentenceCutter` is.
    """
    if learns:
        keep_few_kernels()
    model, config, tokenizer, unknown = fetch_transformer(name, layers)
    kind = config["model_type"]
    with refusing(f"network.transformer: {name!r} is of the kind {kind}, which cannot serve as an encoder"):
        own = {"config": config, "tokenizer": tokenizer, "size": config["hidden_size"]}
        tensors = model.state_dict()
        learning = []
        fixed = [model]
        if learns:
            fixed = _lowest_layers(model, fixed_layers)
            learning = _learning(model, len(fixed))
            with torch.no_grad():
                states = model(input_ids=torch.full((1, 4), unknown), output_hidden_states=True).hidden_states
            own |= {"unknown": unknown, "spacing": spacing, "fixed_layers": len(fixed)}
            own |= {"layers": len(states) - len(fixed), "shapes": {key: list(tensors[key].shape) for key in learning}}
        else:
            own["natural_spelling"] = is_natural
        staying = [key for key in tensors if key not in learning]
        constants = with_prefix(CONSTANTS_PREFIX, compacted(model, staying, fixed))
        tables = blank_tables({ENCODER: own}, constants)
        for row, key in enumerate(learning):
            tables[ENCODER].row(row)[:] = tensors[key].float().numpy().ravel()
        Encoder(own, constants, tables.get(ENCODER), "cpu").try_out()
    return Pretrained(metadata={ENCODER: own}, constants=constants, tables=tables)


def open_encoder(
    pretrained: Pretrained, device: str, *, is_final: bool = False, bfloat16: bool = False, is_fused: bool = False
) -> "Encoder":
    """Build a stored encoder on the device, and choose how the CPU multiplies in one that is fine-tuned.

    If that `is_final`, so that it learns no more, it multiplies in 16-bit integers, and with `is_fused` its layers
    run wholly in kernels. While it still learns, only its fixed layers multiply in integers. The rest multiply in
    `bfloat16` if that is asked for and the CPU has instructions for it.
    """
    table = pretrained.tables.get(ENCODER)
    if table and not is_final:
        keep_few_kernels()
    with refusing("the model's encoder is damaged, or needs another version of transformers"):
        encoder = Encoder(pretrained.metadata[ENCODER], pretrained.constants, table, device)
        if table and device == "cpu":
            encoder.round_weights(of_fixed_layers_only=not is_final)
            if is_final and is_fused:
                encoder.fuse_layers()
            if bfloat16 and not is_final and cpu_has("avx512bf16"):
                encoder.multiply_in_bfloat16()
        encoder.try_out()
    return encoder


def count_parameters(network: NetworkSettings, learns: bool) -> tuple[int, int]:
    """Return how many parameters stay fixed and how many learn, in the encoder that `fetch_encoder` would give."""
    model = fetch_transformer(network.transformer, network.encoder_layers).model
    names = _learning(model, len(_lowest_layers(model, network.fixed_layers))) if learns else []
    learning = sum(model.get_parameter(key).numel() for key in names)
    return sum(tensor.numel() for tensor in model.parameters()) - learning, learning


def _lowest_layers(model: Any, count: int) -> list[nn.Module]:
    """Return so many of the lowest layers, but never the top one, which always learns."""
    return layers_of(model)[:-1][:count]


def _learning(model: Any, fixed_layers: int) -> list[str]:
    """Return the names of the tensors that learn.

    Once a layer is fixed, so is all that lies outside the layers, so that no gradient has to pass through that one.
    """
    if fixed_layers:
        upper = {tensor for layer in layers_of(model)[fixed_layers:] for tensor in layer.parameters()}
        return [key for key, tensor in model.named_parameters() if tensor in upper]
    embeddings = model.get_input_embeddings().weight
    return [key for key, tensor in model.named_parameters() if tensor is not embeddings and "pooler" not in key]


class _Dropout:
    """This replaces the model's dropout, which would depend on the batch. It drops states of pieces, not attention."""

    def __init__(self) -> None:
        self.windows: list[tuple[int, np.random.Generator]] = []  # in training, each one's length and randomness

    def draw_for(self, group: list[Window], seeds: Sequence[int] | None) -> None:
        """Prepare for these windows. With no seeds for their sentences, nothing is dropped."""
        self.windows = []
        if seeds is not None:
            for window in group:
                random = np.random.default_rng([seeds[window.sentence], window.first_piece])
                self.windows.append((len(window.pieces), random))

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


class Encoder:
    def __init__(
        self, metadata: dict[str, Any], constants: dict[str, np.ndarray], table: Table | None, device: str
    ) -> None:
        """The `table` has what learns, if anything does. The encoder shares its memory if it is on the device."""
        self._metadata = metadata
        self._constants = arrays_below(constants, CONSTANTS_PREFIX)
        self._size = metadata["size"]
        self._device = device
        self._mix = None  # a logit for each of the last so many states
        self._fixed: list[nn.Module] = []  # the layers below those that learn
        self._halves: Halves | None = None
        self._in_bfloat16: list[InBfloat16] = []
        self._fused: list[FusedLayer] = []
        self._dropout = _Dropout()
        shapes = metadata["shapes"] if table else {}
        arrays = dict(self._constants)
        if table:
            arrays |= {key: on_host(table.row(row)).reshape(shape) for row, (key, shape) in enumerate(shapes.items())}
        self._model = build_model(metadata["config"], metadata["tokenizer"], arrays, device)
        window = window_of(self._model.config)
        self._cutter: WordCutter | SentenceCutter
        if not table:
            self._cutter = SentenceCutter(metadata["tokenizer"], window, metadata["natural_spelling"])
            return
        spacing = metadata.get("spacing", "every-word")
        self._cutter = WordCutter(metadata["tokenizer"], metadata["unknown"], window, spacing)
        self._mix = nn.Parameter(torch.zeros(metadata["layers"], device=device))
        self._learning = [*(self._model.get_parameter(key).requires_grad_() for key in shapes), self._mix]
        bind(self._learning, table.to(device))
        for module in self._model.modules():
            if isinstance(module, nn.Dropout):
                module.register_forward_hook(self._dropout)
        layers = layers_of(self._model)
        self._fixed = [layer for layer in layers if not any(tensor.requires_grad for tensor in layer.parameters())]

    def bind_gradients(self, gradients: dict[str, Gradient]) -> None:
        """Have the next backward pass add to the gradient of the encoder's table, if it has one."""
        if self._mix is not None:
            bind_gradient(self._learning, gradients[ENCODER])

    def round_weights(self, of_fixed_layers_only: bool) -> None:
        for module in self._fixed if of_fixed_layers_only else [self._model]:
            round_weights(module)

    def fuse_layers(self) -> None:
        """Run the layers in kernels from now on, if they are of a design that has any. They must all be rounded."""
        if can_be_fused(self._model):
            self._fused = [FusedLayer(layer) for layer in layers_of(self._model)]

    def multiply_in_bfloat16(self) -> None:
        """Use bfloat16 in the linear layers that learn. The parameters and all else stay in float32."""
        for module in linear_layers(self._model).values():
            if module.weight.requires_grad:
                layer = InBfloat16(module)
                module.forward = layer  # type: ignore[assignment]
                self._in_bfloat16.append(layer)

    def try_out(self) -> None:
        """Check that the encoder works, and find out whether it can be run in two halves."""
        if not np.isfinite(self.vectors(_TRIAL)).all():
            raise ValueError("its output is not finite")
        if self._fixed:
            halves = Halves(self._model, len(self._fixed))
            pieces = self._cutter.windows(_TRIAL)[0].pieces[None]
            *_, states = halves.lower(partial(self._model, input_ids=self._put(pieces)))
            # A kind that lays out its states in another way, as XLNet does, is always run whole.
            self._halves = halves if states.shape == (*pieces.shape, self._size) else None

    @torch.no_grad()
    def vectors(self, sentences: Sentences, are_trained_on: bool = False) -> np.ndarray:
        """Return the words' vectors [tokens, size] on the CPU, with no dropout and no gradient."""
        return self(sentences, are_trained_on=are_trained_on).cpu().numpy()

    def __call__(
        self, sentences: Sentences, seeds: Sequence[int] | None = None, are_trained_on: bool = False
    ) -> Tensor:
        """Return the words' vectors [tokens, size]. Training gives each sentence a seed for its dropout.

        For sentences that have seeds or `are_trained_on`, the fixed layers run only the first time.
        """
        for layer in self._in_bfloat16:
            layer.round_weight()
        windows = self._cutter.windows(sentences)
        uses_kept = (are_trained_on or seeds is not None) and (self._mix is None or self._halves is not None)
        if uses_kept:
            self._keep_missing_states(windows)
        vectors = torch.zeros(sum(map(len, sentences)), self._size, device=self._device)
        # Nothing says that a fixed encoder can ignore padding, so it reads each window alone.
        for group in [[window] for window in windows] if self._mix is None else of_like_length(windows):
            states = self._states_of(group, seeds, uses_kept)
            place = np.concatenate([i * states.shape[1] + window.place for i, window in enumerate(group)])
            token = np.concatenate([window.token for window in group])
            weight = np.concatenate([window.weight for window in group])
            terms = states.flatten(0, 1).index_select(0, self._put(place)) * self._put(weight)[:, None]
            vectors.index_add_(0, self._put(token), terms)
        return vectors if self._mix is None else layer_norm(vectors, (self._size,))

    def _states_of(self, group: list[Window], seeds: Sequence[int] | None, uses_kept: bool) -> Tensor:
        """Return the states [windows, longest, size] of a group's pieces."""
        lengths = np.array([len(window.pieces) for window in group])
        is_piece = np.arange(lengths[0]) < lengths[:, None]
        pieces = np.full(is_piece.shape, getattr(self._model.config, "pad_token_id", None) or 0)
        pieces[is_piece] = np.concatenate([window.pieces for window in group])
        if self._mix is None:
            if uses_kept:
                return self._read_kept(group)[0]
            return self._model(input_ids=self._put(pieces)).last_hidden_state
        self._dropout.draw_for(group, seeds)
        if self._fused and not uses_kept:
            return self._fused_states_of(pieces, is_piece)
        mask = self._put(is_piece.astype(np.int64))
        run = partial(self._model, input_ids=self._put(pieces), attention_mask=mask, output_hidden_states=True)
        if self._halves and uses_kept:
            lower = self._read_kept(group)
            with self._halves.upper(lower[-1]):
                states = [*lower, *run().hidden_states[len(self._fixed) + 1 :]]
        else:
            states = run().hidden_states[-len(self._mix) :]
        return torch.tensordot(self._mix_weights(), torch.stack(states), 1)

    def _fused_states_of(self, pieces: np.ndarray, is_piece: np.ndarray) -> Tensor:
        embedded = self._model.embeddings(input_ids=self._put(pieces))
        if hasattr(self._model, "embeddings_project"):  # a small ELECTRA has narrower embeddings than states
            embedded = self._model.embeddings_project(embedded)
        states = [embedded.numpy()[is_piece]]
        lengths = is_piece.sum(1)
        for layer in self._fused:
            states.append(layer(states[-1], lengths))
        weights = self._mix_weights().numpy()
        mixed = np.zeros((*pieces.shape, self._size), np.float32)
        mixed[is_piece] = sum(weight * own for weight, own in zip(weights, states[-len(weights) :], strict=True))
        return torch.from_numpy(mixed)

    def _mix_weights(self) -> Tensor:
        assert self._mix is not None
        return (_MIX_SPEED * self._mix).softmax(0)

    def _keep_missing_states(self, windows: list[Window]) -> None:
        """Run the fixed layers with no padding and no dropout, so that the result does not depend on the batch."""
        self._dropout.draw_for([], None)
        missing = [window for window in windows if not self._kept.holds(window.pieces)]
        for group in of_like_length(missing, most_padding=0):
            run = partial(self._model, input_ids=self._put(np.stack([window.pieces for window in group])))
            states = self._halves.lower(run)[-self._states_kept :] if self._halves else [run().last_hidden_state]
            for window, own in zip(group, torch.stack(states, 2).cpu().numpy(), strict=True):
                self._kept.put(window.pieces, own)

    def _read_kept(self, group: list[Window]) -> list[Tensor]:
        """Return each of the kept states, as [windows, longest, size]."""
        states = np.zeros((len(group), len(group[0].pieces), self._states_kept, self._size), np.float16)
        for window, own in zip(group, states, strict=True):
            self._kept.read_into(window.pieces, own[: len(window.pieces)])
        return [own.float() for own in self._put(states).unbind(2)]

    @cached_property
    def _kept(self) -> KeptStates:
        return kept_states_of(self._metadata, self._constants)

    @cached_property
    def _states_kept(self) -> int:
        """This is 1, but for the encoders of model formats 1 and 2, whose mix has the states of every fixed layer."""
        if self._mix is None:
            return 1
        return len(self._mix) - (len(layers_of(self._model)) - len(self._fixed))

    def _put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._device)
