# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet modem on arrays: its presets, header, packets and receive chain.

docs/air-format.md is its specification.
"""
