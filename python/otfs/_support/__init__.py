# SPDX-License-Identifier: GPL-3.0-or-later
"""Signal processing on arrays. Nothing here knows of flowgraphs."""

import numpy as np

# glibc hands freed memory back to the kernel until it has once freed a larger block, and would
# otherwise fault in every frame's temporaries anew, which costs more than their arithmetic.
np.empty(24 << 20, np.uint8)
