# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed and memory, as ratios measured in one run."""
