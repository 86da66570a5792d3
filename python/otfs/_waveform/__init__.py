# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames, pilots, constellations and modulation, on arrays."""
