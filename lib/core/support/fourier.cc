// SPDX-License-Identifier: GPL-3.0-or-later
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

constexpr size_t PLANS_KEPT = 32;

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
    const int most = count / 4 * 4, rest = count - most; // FFTW's AVX takes four at a time
    if (most)
        fourier(in, from, length, most, way, out, to);
    if (rest)
        fourier(in + most * from.across, from, length, rest, way, out + most * to.across, to);
    const float scale = gain / std::sqrt(float(length));
    const bool along =
        to.along == 1 && (to.across > 1 || count == 1); // which way the values are neighbours
    const int runs = along ? count : length, run = along ? length : count;
    for (int i = 0; i < runs; i++, out += std::max(to.along, to.across))
        for (int k = 0; k < run; k++)
            out[k] *= scale;
}

} // namespace gr::otfs::core
