// SPDX-License-Identifier: GPL-3.0-or-later
// Fuzzes the channel tag's parser. Random and mutated tags must be refused, or equalize to
// finite samples.
#include <gnuradio/otfs/channel_tag.h>
#include <gnuradio/otfs/lmmse_solver.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <random>

namespace {

std::mt19937 generator(1);

//! Returns an ordinary number, or one at an edge of what floats can hold.
double odd_number()
{
    const double values[] = {0,      1,     -1,  0.5,  3,     12,  12.5,
                             1e-320, 1e-40, 1e9, 1e30, 1e308, NAN, INFINITY};
    return generator() % 2 ? values[generator() % std::size(values)]
                           : generator() % 700 / 100.0;
}

//! Returns a PMT of a random type, with \p size elements if it is a vector.
pmt::pmt_t anything(size_t size, int depth = 0)
{
    std::vector<double> reals(size);
    std::generate(reals.begin(), reals.end(), odd_number);
    switch (generator() % (depth > 2 ? 9 : 12)) {
    case 0:
        return pmt::PMT_NIL;
    case 1:
        return pmt::intern("gains");
    case 2:
        return pmt::from_double(odd_number());
    case 3:
        return pmt::make_u8vector(size, 1);
    case 4:
        return pmt::make_s64vector(size, generator() % 2 ? INT64_MIN : 2);
    case 5:
        return pmt::make_c32vector(size, {1, float(generator() % 2)});
    case 9:
        return pmt::cons(anything(size, depth + 1), anything(size, depth + 1));
    case 10:
        return pmt::make_vector(size, anything(size, depth + 1));
    case 11:
        return pmt::make_tuple(anything(size, depth + 1));
    default:
        return pmt::init_f64vector(size, reals);
    }
}

} // namespace

int main()
{
    using namespace gr::otfs;
    constexpr int TRIALS = 200000;
    const char* const keys[] = {"gains", "delays",     "dopplers", "noise_var",
                                "taps",  "num_delays", "step"};
    const std::vector<std::complex<float>> received(16 * 4 + 12, {1, -1});
    std::vector<std::complex<float>> out(16 * 4);
    lmmse_solver solver;
    channel_state channel;
    int solved = 0, failed = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        const bool sampled = trial / 4 % 2;
        const size_t size = generator() % (sampled ? 13 : 4);
        pmt::pmt_t tag = channel_to_pmt(
            sampled ? channel_state{{}, 0.1, {std::vector<std::complex<float>>(size, 1), 2, 20}}
                    : channel_state{std::vector<path>(size, {1, 2, 3}), 0.1});
        for (int change = generator() % 3; change >= 0; change--)
            tag = pmt::dict_add(tag, pmt::intern(keys[3 * sampled + generator() % 4]),
                                anything(size));
        try {
            channel_from_pmt(trial % 10 ? tag : anything(size), channel);
            solver.set_channel({16, 4, 12, frame_kind(trial % 4)}, channel);
            solver.equalize(received.data(), out.data());
            failed += !std::isfinite(std::abs(out[generator() % out.size()])) ||
                      !(solver.gain() <= 1);
            solved++;
        } catch (const std::invalid_argument&) {
        }
    }
    std::cout << solved << " tags were usable\n"
              << TRIALS - failed << " passed, " << failed << " failed\n";
    return failed > 0 || solved < TRIALS / 100;
}
