# SPDX-License-Identifier: GPL-3.0-or-later
"""Tools that every layer uses: argument checks, files, standard output and thread limits."""

import numpy as np

# glibc hands freed memory back to the kernel until it has once freed a larger block, and would
# otherwise fault in every frame's temporaries anew, which costs more than their arithmetic.
# Allocating and freeing 24 MiB raises that threshold. Other allocators are not affected.
np.empty(24 << 20, np.uint8)
