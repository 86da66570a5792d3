# SPDX-License-Identifier: GPL-3.0-or-later
"""What is public keeps working, so nothing may become public by accident."""

import ast
import re
import sys

from gnuradio import otfs
from support import ROOT, execute

NAMES = """
    CHANNEL_TAG FAULT_TAG ContinuousFading Detection Fading Frame Paths Preset Profile add_guard ber
    channel_emulator channel_estimator channel_from_pmt channel_to_pmt cp_insert cp_remove
    delay_doppler_display demodulate demodulator detect detector equalize fading_channel impairments
    link_display lmmse_equalizer load_results map_bits mapper modulate modulator packet_decoder
    packet_encoder packet_equalizer packet_modulator propagate prototype receiver remove_guard
    synchronizer transmitter
    Taps channel_matrix estimate estimator frame_sync framer
"""
LAYERS = [
    "_native",
    "_dsp",
    "_estimate",
    "_detect",
    "_air",
    "_modem",
    "_sound",
    "_blocks",
    "_io",
    "_sim",
    "_bench",
    "_doctor",
    "_cli",
]


def test_the_package_shows_these_names_only():
    assert (
        {name for name in vars(otfs) if name[0] != "_"} == set(otfs.__all__) == set(NAMES.split())
    )


def test_imports_run_one_way():
    for layer in LAYERS:
        for file in (ROOT / "python/otfs" / layer).rglob("*.py"):
            top = len(file.relative_to(ROOT / "python/otfs").parts)
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.ImportFrom) and node.level == top and node.module:
                    assert LAYERS.index(node.module.split(".")[0]) < LAYERS.index(layer), file


def test_the_readmes_program():
    (program,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    assert execute(sys.executable, "-c", program).stdout == "bit errors: 0\n"
