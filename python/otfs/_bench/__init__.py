# SPDX-License-Identifier: GPL-3.0-or-later
"""The measurements of `otfs bench`: speed and memory, as ratios measured in one run.

equalizer.py, baseline.py and machine.py need no GNU Radio.
"""
