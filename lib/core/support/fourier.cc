// SPDX-License-Identifier: GPL-3.0-or-later
// The DFTs, with a cache of FFTW plans for each thread.
#include "core/support/fourier.h"

#include <algorithm>
#include <array>
#include <fftw3.h>
#include <map>
#include <memory>

namespace gr::otfs::core {
namespace {

// FFTW has one planner for the whole process, GNU Radio's blocks included.
const bool PLANNER_IS_LOCKED = (fftwf_make_planner_thread_safe(), true);

constexpr size_t PLANS_KEPT = 32; // a thread that has more starts its cache afresh

struct destroy {
    void operator()(fftwf_plan plan) const { fftwf_destroy_plan(plan); }
};

} // namespace

void fourier(const sample* in, int length, int count, direction way, sample* out)
{
    fourier(in, {1, length}, length, count, way, out, {1, length});
}

void fourier(
    const sample* in, steps from, int length, int count, direction way, sample* out, steps to)
{
    thread_local std::map<std::array<int, 9>, std::unique_ptr<fftwf_plan_s, destroy>> plans;
    auto* const x = reinterpret_cast<fftwf_complex*>(const_cast<sample*>(in));
    auto* const y = reinterpret_cast<fftwf_complex*>(out);
    const int sign = way == direction::forward ? FFTW_FORWARD : FFTW_BACKWARD;
    if (plans.size() > PLANS_KEPT)
        plans.clear();
    auto& plan = plans[{length, count, sign, from.along, from.across, to.along, to.across,
                        fftwf_alignment_of(*x), fftwf_alignment_of(*y)}];
    if (!plan) // timed plans would take seconds to make, and round differently in each run
        plan.reset(fftwf_plan_many_dft(1, &length, count, x, nullptr, from.along, from.across,
                                       y, nullptr, to.along, to.across, sign, FFTW_ESTIMATE));
    fftwf_execute_dft(plan.get(), x, y);
}

void unitary_fourier(const sample* in,
                     steps from,
                     int length,
                     int count,
                     direction way,
                     float gain,
                     sample* out,
                     steps to)
{
    // FFTW's AVX code takes four transforms at a time.
    const int in_fours = count / 4 * 4, remainder = count - in_fours;
    if (in_fours)
        fourier(in, from, length, in_fours, way, out, to);
    if (remainder)
        fourier(in + in_fours * from.across, from, length, remainder, way,
                out + in_fours * to.across, to);
    const float scale = gain / std::sqrt(float(length));
    // The scaling runs along whichever axis is contiguous.
    const bool contiguous_transforms = to.along == 1 && (to.across > 1 || count == 1);
    const int runs = contiguous_transforms ? count : length,
              run = contiguous_transforms ? length : count;
    for (int i = 0; i < runs; i++, out += std::max(to.along, to.across))
        for (int k = 0; k < run; k++)
            out[k] *= scale;
}

} // namespace gr::otfs::core
