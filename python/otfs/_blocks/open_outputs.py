# SPDX-License-Identifier: GPL-3.0-or-later
"""A hierarchical block whose outputs may each be left open, since each also has a null sink."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from gnuradio import blocks, gr


class OpenOutputs(gr.hier_block2_pb):
    """GNU Radio refuses a block with an open output below a connected one. So this one holds a
    chain of blocks, gives each output of the last a null sink, and stands in for the first.

    It is no gr.hier_block2, whose to_basic_block() gives an object that cannot take _post().
    """

    def __init__(self, chain: Sequence[Any]) -> None:
        first, last = self._chain = chain[0], chain[-1]
        outputs = last.output_signature()
        sizes = [outputs.sizeof_stream_item(port) for port in range(outputs.max_streams())]
        signature = gr.io_signature.makev(len(sizes), len(sizes), sizes)
        super().__init__(first.name(), first.input_signature(), signature)
        for port in range(first.input_signature().min_streams()):
            self.primitive_connect(self, port, first, port)
        for source, sink in pairwise(chain):
            self.primitive_connect(source, 0, sink, 0)
        for port, size in enumerate(sizes):
            self.primitive_connect(last, port, self, port)
            self.primitive_connect(last, port, blocks.null_sink(size), 0)

    def _post(self, port: Any, message: Any) -> None:
        """Queue a message for the first block of the chain."""
        self._chain[0]._post(port, message)

    post = _post

    def __getattr__(self, name: str) -> Any:
        """Return the first block's attribute, for any that this one lacks."""
        if name == "_chain":
            raise AttributeError(name)
        return getattr(self._chain[0], name)
