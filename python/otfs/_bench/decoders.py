# SPDX-License-Identifier: GPL-3.0-or-later
"""Our decoders beside those of gr-fec, on one core: rate 1/2, on QPSK in white noise."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr
from numpy.typing import NDArray

from .._channel.channel import white_noise
from .._fec.convolutional import Section
from .._fec.ldpc import Ldpc
from .._waveform.constellation import Bits, random_bits
from .flowgraph import time_graph

SNR_DB = 2.5
_NOISE_VAR = 10 ** (-SNR_DB / 10)
# The largest matrix that gr-fec comes with. It takes each as a dense one, to find the message.
_MATRIX = Path(gr.prefix(), "share/gnuradio/fec/ldpc/n_1800_k_0902_gap_28.alist")
_SOFT_SCALE = 48  # of the Viterbi decoder's bytes, as in gr-fec's extended decoder


def _received(coded: Bits) -> NDArray[np.float32]:
    noise = np.random.default_rng(2).standard_normal(coded.shape, np.float32)
    return 2 * coded.astype(np.float32) - 1 + np.float32(_NOISE_VAR**0.5) * noise


def _row(name: str, sent: Bits, found: Any, seconds: float) -> dict[str, Any]:
    ber = float(np.mean(sent[: len(found)] != found))
    return {"label": name, "mbit_per_second": len(found) / seconds / 1e6, "ber": ber}


def _ours(words: int) -> dict[str, Any]:
    code = Ldpc(8448, 16896)
    bits = random_bits(np.random.default_rng(1), words * code.k)
    llrs = _received(code.encode(bits)).reshape(words, -1) * np.float32(2 / _NOISE_VAR)
    start = time.perf_counter()
    found = [code.decode(word) for word in llrs]
    seconds = time.perf_counter() - start
    return _row("otfs.Ldpc (8448, 16896)", bits, np.concatenate(found), seconds)


def _our_viterbi(words: int) -> dict[str, Any]:
    section = Section(8448 + 6, "qpsk", "1/2")
    bits = random_bits(np.random.default_rng(1), words * 8448)
    sent = np.array([section.encode(bytes(own)) for own in np.packbits(bits).reshape(words, -1)])
    heard = sent + white_noise(np.random.default_rng(2), sent.size, _NOISE_VAR).reshape(words, -1)
    start = time.perf_counter()
    found = b"".join(map(section.decode, heard))
    seconds = time.perf_counter() - start
    label = "the modem's Viterbi (K=7)"
    return _row(label, bits, np.unpackbits(np.frombuffer(found, np.uint8)), seconds)


def _theirs(name: str, encoder: Any, decoder: Any, words: int, scale: float) -> dict[str, Any]:
    bits = random_bits(np.random.default_rng(1), words * fec.get_encoder_input_size(encoder))
    coded, found = blocks.vector_sink_b(), blocks.vector_sink_b()
    time_graph(blocks.vector_source_b(bits), fec.encoder(encoder, 1, 1), coded)
    soft = scale * _received(np.array(coded.data(), np.uint8))
    if (item_size := fec.get_decoder_input_item_size(decoder)) == 1:
        source = blocks.vector_source_b(np.clip(128 + soft, 0, 255).astype(np.uint8))
    else:
        source = blocks.vector_source_f(soft)
    seconds, _ = time_graph(source, fec.decoder(decoder, item_size, 1), found)
    return _row(name, bits, np.array(found.data()), seconds)


def measure(words: int) -> dict[str, dict[str, Any]]:
    """Of message, with this many words of ours."""
    viterbi = 8448, 7, 2, [109, 79], 0
    rows = {
        "ldpc": _ours(words),
        "viterbi": _our_viterbi(words),
        "gr_fec_viterbi": _theirs(
            "gr-fec's Viterbi (K=7)",
            fec.cc_encoder.make(*viterbi, fec.CC_TERMINATED),
            fec.cc_decoder.make(*viterbi, 0, fec.CC_TERMINATED),
            words,
            _SOFT_SCALE,
        ),
    }
    if _MATRIX.exists():
        # Early versions divide their input by 2 sigma^2, to make LLRs of it.
        takes_sigma = "sigma" in fec.ldpc_decoder.make.__doc__
        decoder = fec.ldpc_decoder.make(str(_MATRIX), *[0.5**0.5] * takes_sigma, 50)
        encoder, scale = fec.ldpc_encoder_make(str(_MATRIX)), 2 / _NOISE_VAR
        rows["gr_fec_ldpc"] = _theirs(
            "gr-fec's LDPC (902, 1800)", encoder, decoder, 1 + words // 20, scale
        )
    return rows
