# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels: their forms, their statistical models, their files, and what they do to a frame."""
