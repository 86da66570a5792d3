# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing our decoders beside those of gr-fec, on one core: rate 1/2, on QPSK in white noise."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr
from numpy.typing import NDArray

from .._channel.noise import white_noise
from .._fec.convolutional import Section
from .._fec.ldpc import Ldpc
from .._waveform.constellation import Bits, random_bits
from .flowgraph import time_graph

SNR_DB = 2.5
_NOISE_VAR = 10 ** (-SNR_DB / 10)
# The largest matrix that gr-fec comes with. It takes each as a dense one, to find the message.
_MATRIX = Path(gr.prefix(), "share/gnuradio/fec/ldpc/n_1800_k_0902_gap_28.alist")
_MESSAGE_BITS = 8448  # in a codeword: the most that 5G's LDPC code takes
_TAIL_BITS = 6  # that end a convolutional codeword of constraint length 7
_SOFT_SCALE = 48  # of the Viterbi decoder's bytes, as in gr-fec's extended decoder


def _received(coded: Bits) -> NDArray[np.float32]:
    """Return the bits as -1 and +1 in noise, as one axis of QPSK carries them."""
    noise = np.random.default_rng(2).standard_normal(coded.shape, np.float32)
    return 2 * coded.astype(np.float32) - 1 + np.float32(_NOISE_VAR**0.5) * noise


def _row(name: str, sent: Bits, decoded: Any, seconds: float) -> dict[str, Any]:
    """Return a decoder's label, its speed in Mbit/s of message, and its bit error rate."""
    ber = float(np.mean(sent[: len(decoded)] != decoded))
    return {"label": name, "mbit_per_second": len(decoded) / seconds / 1e6, "ber": ber}


def _our_ldpc(codewords: int) -> dict[str, Any]:
    """Return the row of otfs.Ldpc."""
    code = Ldpc(_MESSAGE_BITS, 2 * _MESSAGE_BITS)
    bits = random_bits(np.random.default_rng(1), codewords * code.k)
    llrs = _received(code.encode(bits)).reshape(codewords, -1) * np.float32(2 / _NOISE_VAR)
    start = time.perf_counter()
    decoded = [code.decode(codeword) for codeword in llrs]
    seconds = time.perf_counter() - start
    return _row("otfs.Ldpc (8448, 16896)", bits, np.concatenate(decoded), seconds)


def _our_viterbi(codewords: int) -> dict[str, Any]:
    """Return the row of the modem's convolutional code."""
    section = Section(_MESSAGE_BITS + _TAIL_BITS, "qpsk", "1/2")
    bits = random_bits(np.random.default_rng(1), codewords * _MESSAGE_BITS)
    sent = np.array(
        [section.encode(bytes(message)) for message in np.packbits(bits).reshape(codewords, -1)]
    )
    received = sent + white_noise(np.random.default_rng(2), sent.size, _NOISE_VAR).reshape(
        codewords, -1
    )
    start = time.perf_counter()
    decoded = b"".join(map(section.decode, received))
    seconds = time.perf_counter() - start
    label = "the modem's Viterbi (K=7)"
    return _row(label, bits, np.unpackbits(np.frombuffer(decoded, np.uint8)), seconds)


def _gr_fec(name: str, encoder: Any, decoder: Any, codewords: int, scale: float) -> dict[str, Any]:
    """Return the row of one of gr-fec's codes. `scale` turns samples into its decoder's input."""
    bits = random_bits(np.random.default_rng(1), codewords * fec.get_encoder_input_size(encoder))
    coded, decoded = blocks.vector_sink_b(), blocks.vector_sink_b()
    time_graph(blocks.vector_source_b(bits), fec.encoder(encoder, 1, 1), coded)
    soft = scale * _received(np.array(coded.data(), np.uint8))
    if (item_size := fec.get_decoder_input_item_size(decoder)) == 1:
        source = blocks.vector_source_b(np.clip(128 + soft, 0, 255).astype(np.uint8))
    else:
        source = blocks.vector_source_f(soft)
    seconds = time_graph(source, fec.decoder(decoder, item_size, 1), decoded).wall
    return _row(name, bits, np.array(decoded.data()), seconds)


def measure(codewords: int) -> dict[str, dict[str, Any]]:
    """Return each decoder's speed and bit error rate, over so many codewords. gr-fec's LDPC decoder
    gets a twentieth as many."""
    # The constraint length is 7 and the rate 1/2; then come the polynomials and the first state.
    viterbi = _MESSAGE_BITS, 7, 2, [109, 79], 0
    rows = {
        "ldpc": _our_ldpc(codewords),
        "viterbi": _our_viterbi(codewords),
        "gr_fec_viterbi": _gr_fec(
            "gr-fec's Viterbi (K=7)",
            fec.cc_encoder.make(*viterbi, fec.CC_TERMINATED),
            fec.cc_decoder.make(*viterbi, 0, fec.CC_TERMINATED),
            codewords,
            _SOFT_SCALE,
        ),
    }
    if _MATRIX.exists():
        # Early versions divide their input by 2 sigma^2, to make LLRs of it.
        sigma = [0.5**0.5] if "sigma" in fec.ldpc_decoder.make.__doc__ else []
        decoder = fec.ldpc_decoder.make(str(_MATRIX), *sigma, 50)  # iterations, at most
        encoder, scale = fec.ldpc_encoder_make(str(_MATRIX)), 2 / _NOISE_VAR
        rows["gr_fec_ldpc"] = _gr_fec(
            "gr-fec's LDPC (902, 1800)", encoder, decoder, 1 + codewords // 20, scale
        )
    return rows
