# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring a real channel with known frames. docs/sounding.md describes them."""
