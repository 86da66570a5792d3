// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/support/moments.h"
#include "core/support/robust.h"

#include <algorithm>

namespace gr::otfs::core {

//! A signal has no mean and is circular. So its mean is the receiver's DC, and any correlation
//! with its own conjugate is the receiver's IQ image.
struct dc_and_image {
    number dc, image;
    double power, quiet_power; //!< with its bursts, and without
    int quiet_samples;

    static constexpr float LOUD = 12; //!< times the pieces' median power: a burst

    dc_and_image(const sample* raw, int count)
    {
        const int length = count < 64 ? 8 : 64;
        matrix pieces(count / length, 3);
        piece_moments(raw, pieces.count, length, pieces[0]);
        const float most =
            LOUD * median(reinterpret_cast<float*>(pieces[0] + 2), pieces.count, 6);
        number sums[3];
        double whole = 0;
        int quiet = 0;
        for (int piece = 0; piece < pieces.count; piece++) {
            whole += pieces[piece][2].real();
            if (pieces[piece][2].real() > most)
                continue;
            quiet++;
            for (int moment = 0; moment < 3; moment++)
                sums[moment] += pieces[piece][moment];
        }
        dc = sums[0] / double(quiet);
        power = std::max(whole / pieces.count - std::norm(dc), 1e-36);
        quiet_power = std::max(sums[2].real() / quiet - std::norm(dc), 1e-36);
        image = (sums[1] / double(quiet) - dc * dc) / (2 * quiet_power);
        image /= std::max(1.0, 4 * std::abs(image));
        quiet_samples = quiet * length;
    }
};

//! What one sample in `every` shows of a stream's level. Those that are not finite count as
//! zero.
struct sample_levels {
    int count = 0, clipped = 0;  //!< samples; and their parts that are beyond full scale
    double energy = 0, peak = 0; //!< without the DC; and of I or Q

    sample_levels(const sample* x, int length, int every, float full_scale)
    {
        number sum = 0;
        for (int i = 0; i < length; i += every, count++) {
            const number value = x[i];
            if (!std::isfinite(value.real() + value.imag()))
                continue;
            sum += value;
            energy += std::norm(value);
            for (const double part : {std::abs(value.real()), std::abs(value.imag())}) {
                clipped += part > full_scale;
                peak = std::max(peak, part);
            }
        }
        energy = std::max(energy - std::norm(sum) / std::max(count, 1), 0.0);
    }
};

} // namespace gr::otfs::core
