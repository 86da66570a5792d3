# SPDX-License-Identifier: GPL-3.0-or-later
"""Taps as the kernels take them: a cubic in each block, of a position from -1 to 1 across it."""

import numpy as np

NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)  # Chebyshev's
FROM_NODES = np.linalg.inv(np.vander(NODES, increasing=True))  # values there, to coefficients
