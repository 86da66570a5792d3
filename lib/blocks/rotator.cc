// SPDX-License-Identifier: GPL-3.0-or-later
// Shifts a stream in frequency with GNU Radio's phase rotator.
#include "blocks/rotator.h"

#include <gnuradio/io_signature.h>

namespace gr::otfs {

rotator::rotator(const std::string& name)
    : restartable_block(name,
                        io_signature::make(1, 1, sizeof(gr_complex)),
                        io_signature::make(1, 1, sizeof(gr_complex)))
{
}

int rotator::general_work(int items,
                          gr_vector_int&,
                          gr_vector_const_void_star& inputs,
                          gr_vector_void_star& outputs)
{
    d_rotator.set_phase_incr(std::polar(1.0f, float(d_radians)));
    d_rotator.rotateN(static_cast<gr_complex*>(outputs[0]),
                      static_cast<const gr_complex*>(inputs[0]), items);
    consume_each(items);
    return items;
}

} // namespace gr::otfs
