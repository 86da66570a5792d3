# SPDX-License-Identifier: GPL-3.0-or-later
"""Signal processing on arrays. Nothing here knows of flowgraphs."""
