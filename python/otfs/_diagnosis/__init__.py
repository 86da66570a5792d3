# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a link fails: measurements of its frames and its spectrum, and the warnings that follow.

frame_measurements.py measures one frame, link_statistics.py gathers many, link_warnings.py sets
the thresholds and the words, and link_monitor.py applies them while a receiver runs. None of it
needs GNU Radio.
"""
