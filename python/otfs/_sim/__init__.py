# SPDX-License-Identifier: GPL-3.0-or-later
"""Experiments: simulated links and their measurements."""
