# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet modem on arrays. docs/air-format.md is its specification."""
