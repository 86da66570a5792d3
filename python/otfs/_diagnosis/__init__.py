# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a link fails: measurements of its frames and its spectrum, and the warnings that follow."""
