"""Estimate how much memory a run needs, from the sizes of its encoders. All else is small beside those."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import safetensors

from lveg.models.stage import wanted_stages
from lveg.networks.encoder_data import ENCODER, is_fixed_weight
from lveg.networks.settings import NetworkSettings
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings

_BYTES_OF_A_PROCESS = 800_000_000  # with no encoder
# These count the copies of the parameters that learn. The driver has Adam's state, and all again for a checkpoint.
_COPIES_IN_THE_DRIVER = 10
_COPIES_IN_A_WORKER = 5  # with the activations, which are of a like size


class Footprint(NamedTuple):
    fixed: int = 0  # bytes of the weights that stay as they are
    learning: int = 0  # bytes of the parameters

    @classmethod
    def of_settings(cls, settings: Settings) -> "Footprint":
        """Measure the encoders that a new model will fetch, which downloads any that this machine lacks."""
        fixed = learning = 0
        for network, learns in encoders_of(settings):
            from lveg.networks.encoder import count_parameters

            own_fixed, own_learning = count_parameters(network, learns)
            fixed += 2 * own_fixed
            learning += 4 * own_learning
        return cls(fixed=fixed, learning=learning)

    @classmethod
    def of_file(cls, path: Path) -> "Footprint":
        """Measure the encoders of a model file or a checkpoint. If that is damaged, whoever opens it will say so."""
        fixed = learning = 0
        with suppress(OSError, safetensors.SafetensorError), safetensors.safe_open(path, "numpy") as file:
            for name in file.keys():  # noqa: SIM118
                array = file.get_slice(name)
                size = math.prod(array.get_shape()) * (2 if array.get_dtype() == "F16" else 4)
                fixed += size if is_fixed_weight(name) else 0
                learning += size if name.startswith("stages/") and name.endswith(f"/{ENCODER}") else 0
        return cls(fixed=fixed, learning=learning)

    @property
    def as_fetched(self) -> int:
        """This is the number of bytes with all the weights in float32."""
        return 2 * self.fixed + self.learning

    def in_transit(self, workers: int, lag: int) -> int:
        """Return the bytes that may be on their way at once: the model, and each step's parameters and gradients."""
        return self.fixed + self.learning + (lag + 2) * (workers + 1) * self.learning

    def in_all(self, workers: int, lag: int) -> int:
        """Return the bytes of a driver and so many workers on one machine."""
        of_any_process = _BYTES_OF_A_PROCESS + self.fixed
        copies = _COPIES_IN_THE_DRIVER + workers * _COPIES_IN_A_WORKER
        return (workers + 1) * of_any_process + copies * self.learning + self.in_transit(workers, lag)


def encoders_of(settings: Settings) -> Iterator[tuple[NetworkSettings, bool]]:
    """Yield the settings of each encoder that a new model would have, and whether it learns."""
    for stage in wanted_stages(settings):
        if stage.name in LEARNERS:
            yield from LEARNERS[stage.name].encoders(settings)
