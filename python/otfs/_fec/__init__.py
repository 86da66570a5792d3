# SPDX-License-Identifier: GPL-3.0-or-later
"""Forward error correction: the LDPC code of 5G NR, and the convolutional code."""
