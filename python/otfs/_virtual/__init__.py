# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio, on arrays and on a clock that it is given.

A Sender writes time-stamped bursts into a ring in shared memory. A Receiver maps every ring of its
name, and renders what its antennas would get: noise, and each sender through a channel of its own.
"""
