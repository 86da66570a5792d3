# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop of multiply-adds against which otfs bench rates the equalizer."""

import math

import pytest
from gnuradio.otfs import _native


@pytest.mark.slow
def test_it_gives_a_rate_on_each_instruction_set(instruction_set):
    assert 0 < _native.multiply_add_peak() < math.inf
