# SPDX-License-Identifier: GPL-3.0-or-later
"""A script that ends while its blocks' threads are busy, and threads that cannot be started."""

import sys

import pytest
from support import execute, run_python

# The detector is so slow that frames are always waiting for the threads when the script ends.
BUSY = """
import sys, threading, time
from gnuradio import blocks, gr, otfs
preset, frame, busy = otfs.Preset(1e6, 64, 16, 9), otfs.Frame(64, 16, 4), threading.Event()

def slow(frame, samples, paths, noise_var):
    busy.set()
    time.sleep(0.02)
    return otfs.demodulate(frame, otfs.equalize(frame, samples, paths, noise_var))

graph, transmitter = gr.top_block(), otfs.transmitter(preset, packet_bytes=50)
graph.connect(blocks.null_source(1), transmitter, otfs.receiver(preset, slow, threads=2))
graph.connect(transmitter, otfs.synchronizer(preset), otfs.channel_estimator(preset, threads=2),
              otfs.packet_equalizer(preset, threads=2), otfs.packet_decoder(preset, threads=2))
graph.connect(blocks.null_source(8), otfs.lmmse_equalizer(frame, otfs.Paths([1], [0], [0]), 0.1, 2),
              blocks.null_sink(8))
graph.start()
assert busy.wait(30)
time.sleep(0.2)
"""


@pytest.mark.parametrize(
    ("ending", "status"), [("", 0), ("sys.exit(7)", 7), ("raise KeyError('slip')", 1)]
)
def test_a_script_that_ends_while_its_threads_are_busy_keeps_its_own_status(ending, status):
    done = execute(sys.executable, "-c", BUSY + ending, status=status)
    assert "terminate" not in done.stderr and ("slip" in done.stderr) == (status == 1)


# The address space has room for a few threads' stacks, but not for 64.
CRAMPED = """
import resource, threading
from gnuradio import otfs
makers = [otfs.receiver, otfs.channel_estimator, otfs.packet_equalizer, otfs.packet_decoder,
          lambda threads: otfs.lmmse_equalizer(otfs.Frame(64, 16, 4), threads=threads)]
for make in makers:
    make(threads=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (100 << 20), resource.RLIM_INFINITY))
for make in makers:
    try:
        make(threads=64)
    except ValueError as error:
        print(error)
"""


def test_threads_that_cannot_be_started_are_a_clear_error():
    line = 'ulimit -s 8192; exec "$@"'
    said = run_python(CRAMPED, ["sh", "-c", line, "sh"]).printed.splitlines()
    assert len(said) == 5
    assert all("of threads=64 could be started" in own and "use fewer" in own for own in said)
