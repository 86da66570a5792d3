// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/lmmse_equalizer.h>
#include <gnuradio/otfs/lmmse_solver.h>

namespace gr::otfs {
namespace {

class lmmse_equalizer_impl : public lmmse_equalizer
{
public:
    explicit lmmse_equalizer_impl(const otfs::frame& frame)
        : lmmse_equalizer(
              "otfs_lmmse_equalizer", frame, frame.grid_size(), {sizeof(gr_complex)})
    {
    }

private:
    void process_frame(int index, const channel_state& channel) override
    {
        d_solver.set_channel(d_frame, channel);
        d_solver.equalize(input(index), static_cast<gr_complex*>(output(index)));
    }

    lmmse_solver d_solver;
};

} // namespace

lmmse_equalizer::sptr lmmse_equalizer::make(const otfs::frame& frame)
{
    return gnuradio::make_block_sptr<lmmse_equalizer_impl>(frame);
}

} // namespace gr::otfs
