# SPDX-License-Identifier: GPL-3.0-or-later
"""The two-way link: its protocol, which is driven by a clock that it is given, and its node.

node.py joins the protocol to the modem. protocol.py joins these parts:

    queue.py            packets that wait, for a bounded time
    retransmission.py   selective repeat: what is still to be sent
    reassembly.py       what has arrived, and its delivery in order
    measurements.py     what the other end's frames show of the channel
    adaptation.py       the coding that the other end is advised to use
    rank.py             whether it is advised to send one stream or two
    stream_sinr.py      the SINRs of either choice, from a frame of two streams
    frame_sizes.py      the length and the coding of each frame
    access.py           when to send: on two frequencies, or in turns on one
    pairing.py          which frames are the other end's
    segments.py         the bytes in a frame
"""
