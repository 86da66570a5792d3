# SPDX-License-Identifier: GPL-3.0-or-later
import itertools

import numpy as np
import pytest
import scipy.special
from gnuradio import blocks, gr, otfs
from reference import gaussian
from support import wait

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
pytestmark = pytest.mark.parametrize("modulation", BITS)


def table(modulation):
    labels = np.array(list(itertools.product([0, 1], repeat=BITS[modulation])))
    return labels, otfs.map_bits(labels.ravel(), modulation)


def test_unit_energy_and_gray_neighbours(modulation):
    labels, points = table(modulation)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    distances = abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distances < 1.01 * distances.min())
    assert set(first) == set(range(len(points)))
    assert (np.sum(labels[first] != labels[second], axis=1) == 1).all()


@pytest.mark.parametrize("noise_var", [1, 0.03, 1e-3])
def test_llrs_are_the_sums_over_all_points(modulation, noise_var):
    labels, points = table(modulation)
    r = gaussian(np.random.default_rng(0), 64)
    found = otfs.detect(otfs.Frame(64, 1, 0), r, otfs.Paths(1, 0, 0), noise_var, modulation)
    metrics = (
        -(abs(found.symbols[:, None] - points.astype(complex)) ** 2) / found.noise_var[:, None]
    )
    one, zero = (scipy.special.logsumexp(metrics[..., None], 1, labels == b) for b in (1, 0))
    np.testing.assert_allclose(found.llrs, (one - zero).ravel(), rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(found.symbols, r, rtol=1e-3)
    np.testing.assert_allclose(found.noise_var, noise_var, rtol=5e-3)


def test_the_mapper_block(modulation):
    labels, points = table(modulation)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_b(labels.ravel().tolist()), otfs.mapper(modulation), sink)
    graph.start()
    wait(graph)
    np.testing.assert_array_equal(sink.data(), points)


def test_only_bits_are_mapped(modulation):
    with pytest.raises(ValueError, match="unpackbits"):
        otfs.map_bits([2] * 24, modulation)
