// SPDX-License-Identifier: GPL-3.0-or-later
// The module _native_blocks: the classes that GNU Radio's scheduler runs, and PMT conversions.
#include "module.h"

PYBIND11_MODULE(_native_blocks, module)
{
    using namespace gr::otfs::python;
    py::module::import("gnuradio.gr"); // registers the blocks' base classes
    translate_out_of_memory();
    bind_blocks(module);
    bind_stages(module);
    bind_pmts(module);
    bind_thread_faults(module);
}
