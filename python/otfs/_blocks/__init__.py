# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks. Each adds only streaming to a function on arrays.

A block derives from one of the stages in _native_blocks, and gives it a function to call. The
stage's C++ deals with the scheduler, and results.py defines what the function returns.
"""
