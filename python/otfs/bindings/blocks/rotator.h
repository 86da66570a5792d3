// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/blocks/rotator.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/restartable_block.h>

namespace gr::otfs::python {

/*!
 * GNU Radio's rotator, which shifts a stream in frequency, inside one of our blocks. That lets
 * otfs.impairments declare its sample rate, though all its other blocks are stock ones.
 */
class rotator : public restartable_block
{
public:
    explicit rotator(const std::string& name)
        : restartable_block(name,
                            io_signature::make(1, 1, sizeof(gr_complex)),
                            io_signature::make(1, 1, sizeof(gr_complex)))
    {
    }

    //! Sets the shift, in radians a sample. Any thread may call this.
    void set_phase_inc(double radians) { d_radians = radians; }

    int general_work(int items,
                     gr_vector_int&,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override
    {
        d_rotator.set_phase_incr(std::polar(1.0f, float(d_radians)));
        d_rotator.rotateN(static_cast<gr_complex*>(outputs[0]),
                          static_cast<const gr_complex*>(inputs[0]), items);
        consume_each(items);
        return items;
    }

private:
    void resume(const interruption&) override {}
    bool makes_frames() const override { return false; }

    std::atomic<double> d_radians{0};
    gr::blocks::rotator d_rotator;
};

} // namespace gr::otfs::python
