# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's blocks at each end of the air, on arrays."""

import numpy as np
from gnuradio import otfs
from support import stream


def send(frame, symbols, **options):
    return stream(
        symbols, otfs.modulator(frame), otfs.cp_insert(frame), otfs.framer(frame, **options)
    )


def hear(frame, samples, *between, method="taps", **options):
    chain = [
        otfs.frame_sync(frame, **options),
        otfs.cp_remove(frame),
        otfs.estimator(frame, method),
    ]
    return stream(samples, *between, *chain, otfs.lmmse_equalizer(frame), otfs.demodulator(frame))


def ber(found, sent):
    assert len(found) == len(sent)
    found, sent = (own.astype(complex).view(float) for own in (found, sent))
    return np.mean(np.sign(found) != np.sign(sent))
