import numpy as np
import pytest
import torch

from lveg.networks.spans.fused import FusedNetwork
from lveg.networks.spans.parameters import Inputs, SpanSizes, blank_tables, views_of
from lveg.networks.spans.twin import SpanScorer


@pytest.mark.parametrize("layers", [1, 3])
@pytest.mark.parametrize("lengths", [[1], [3, 9, 1, 3, 0, 70, 2, 2, 5]])
def test_the_kernels_equal_the_torch_twin(lengths, layers):
    sizes = SpanSizes(features=20, tags=5, labels=19, embedding=8, width=24, layers=layers, boundary=8, hidden=24)
    random = np.random.default_rng(0)
    tables = blank_tables(sizes)
    views = views_of(tables, sizes)
    for view in views.values():
        view[:] = random.normal(0, 0.3, view.shape)
    inputs = Inputs(
        features=random.integers(sizes.features, size=(11, 4)),
        beliefs=random.random((11, sizes.tags), np.float32),
        of_token=random.integers(11, size=sum(lengths)),
        lengths=np.array(lengths),
    )
    fused = FusedNetwork(views, sizes)
    twin = SpanScorer.of(sizes, tables).requires_grad_(False)
    found = fused.fenceposts(inputs)
    expected = twin.fenceposts(inputs)

    posts = np.flatnonzero(np.repeat(inputs.lengths, inputs.lengths + 1))  # of the sentences that have words
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own[posts, : other.shape[1]], other[posts], atol=5e-3)
    starts, ends = random.choice(posts, (2, 30))
    labels = twin.label_scores(torch.from_numpy(expected.projections)[None], starts, ends)
    spans = np.stack([starts, ends], 1)
    np.testing.assert_allclose(fused.label_scores(found, spans)[:, : sizes.labels], labels, atol=5e-3)
