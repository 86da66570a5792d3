# SPDX-License-Identifier: GPL-3.0-or-later
"""Any frame with a pilot on the air: as a burst of samples, and found again in a stream."""
