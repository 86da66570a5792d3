# SPDX-License-Identifier: GPL-3.0-or-later
"""An exception that ends a thread becomes the graph's error, with no radio or driver at hand.

Faults are collected for a whole process, so each case has a Python of its own.
"""

import sys

import pytest
from support import run_python

SCRIPT = """
import ctypes, threading, time
import numpy as np
from gnuradio import blocks, gr
from gnuradio.otfs._blocks import endpoints
from gnuradio.otfs._blocks.guarded_graph import GuardedGraph, RadioError

class Source(gr.sync_block):
    def __init__(self):
        super().__init__("source", None, [np.complex64])

    def work(self, inputs, outputs):
        {work}

graph, source = GuardedGraph("the radio"), Source()
sink = {sink}
graph.connect(source, sink)
assert graph.error is None
try:
    endpoints.run(graph, [])
except RadioError as error:
    print("reported:", error, "taken:", sink.nitems_read(0))
"""
TERMINATE = "threading.Thread(target=ctypes.CDLL('libstdc++.so.6')._ZSt9terminatev, daemon=True)"


def reported(work, sink="blocks.null_sink(8)"):
    printed = run_python(SCRIPT.format(work=work, sink=sink)).printed
    return printed.partition("reported:")[2]


@pytest.mark.slow
def test_an_exception_in_a_blocks_work_is_reported():
    assert "unplugged" in reported("raise OSError('unplugged')")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it calls libstdc++ by name")
def test_a_thread_that_would_abort_the_process_is_reported():
    assert "unknown error" in reported(f"{TERMINATE}.start(); time.sleep(0.2); return 1")


@pytest.mark.slow
def test_what_came_before_a_fault_is_still_taken():
    work = "return 1 // 0 if self.nitems_written(0) else 10"
    # One sample a call, for 0.3 s in all: longer than run() takes to notice the fault.
    slow = "endpoints.FunctionSink(lambda _: time.sleep(0.03)); sink.set_max_noutput_items(1)"
    assert reported(work, slow).split()[-2:] == ["taken:", "10"]
