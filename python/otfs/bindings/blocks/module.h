// SPDX-License-Identifier: GPL-3.0-or-later
// The parts of the module _native_blocks. Each function adds its classes and functions to it.
#pragma once

#include "convert.h"

namespace gr::otfs::python {

//! The binding of a block, which GNU Radio holds by a shared pointer.
template <class Block, class... Bases>
using block_class = py::class_<Block, Bases..., std::shared_ptr<Block>>;

//! Returns a list of from_channel() for each sender's link to one antenna.
py::list from_links(const channel_state* links, int senders);

void bind_blocks(py::module& module);
void bind_stages(py::module& module); //!< after bind_blocks(), which has the base classes
void bind_pmts(py::module& module);
void bind_thread_faults(py::module& module);

} // namespace gr::otfs::python
