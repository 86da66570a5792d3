// SPDX-License-Identifier: GPL-3.0-or-later
// A frequency shift: y[n] = x[n] exp(j phase[n]), with the phase advancing at a settable rate.
#pragma once

#include <gnuradio/blocks/rotator.h>
#include <gnuradio/otfs/restartable_block.h>

namespace gr::otfs {

/*!
 * GNU Radio's rotator inside one of our blocks. That lets otfs.impairments declare its sample
 * rate, though all its other blocks are stock ones.
 */
class OTFS_API rotator : public restartable_block
{
public:
    explicit rotator(const std::string& name);

    //! Sets the shift, in radians a sample. Any thread may call this.
    void set_phase_inc(double radians) { d_radians = radians; }

    int general_work(int items,
                     gr_vector_int&,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override;

private:
    void resume(const interruption&) override {}
    bool makes_frames() const override { return false; }

    std::atomic<double> d_radians{0};
    gr::blocks::rotator d_rotator;
};

} // namespace gr::otfs
