# SPDX-License-Identifier: GPL-3.0-or-later
"""The air interface: any frame with a pilot is sent as a burst, and found again in a stream.

burst.py has the format, and synchronizer.py lists the receiver's steps in their order.
"""
