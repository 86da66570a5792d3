# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs that the commands run: the modem between a file or a socket and the air.

The air is a radio or a recording. run_transmitter.py and run_receiver.py are the entry points for
one direction, and duplex.py for both at once.
"""
