# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks: each adds only streaming to a function on arrays."""
