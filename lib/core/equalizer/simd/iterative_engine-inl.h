// SPDX-License-Identifier: GPL-3.0-or-later
// Conjugate gradients on Psi y = r, with Psi = H H^H + noise_var I, for one cyclic block with a
// few paths far apart.
//
// A step costs two products with the sparse H, where the factorisation would cost the square of
// the longest delay. Unlike in the other kernels, a vector's lanes are neighbouring samples.
#if defined(OTFS_ITERATIVE_ENGINE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFS_ITERATIVE_ENGINE_INL_H
#undef OTFS_ITERATIVE_ENGINE_INL_H
#else
#define OTFS_ITERATIVE_ENGINE_INL_H
#endif

#include "core/channel/tones.h"
#include "core/equalizer/engine.h"
#include "core/equalizer/simd/tap_generator-inl.h"

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH {

//! Iterates on the residual r and the search direction p. It never forms y, but adds up
//! z = H^H y from u = H^H p.
class conjugate_gradients final : public iterative_engine
{
public:
    bool solve(const geometry& shape,
               const taps& channel,
               double noise_var,
               int max_steps,
               const sample* received,
               double scale,
               sample* equalized) override
    {
        prepare(shape, channel);
        const int n = shape.length;
        const float factor = float(scale);
        for (int i = 0; i < n; i++) {
            d_p.re[i] = d_r.re[i] = factor * received[i].real();
            d_p.im[i] = d_r.im[i] = factor * received[i].imag();
        }
        double residual = norm(d_r), z_energy = 0;
        // Gauss-Radau quadrature, given that Psi >= floor, bounds the squared error of y in the
        // norm of Psi by radau * residual. That in turn bounds the squared error of z.
        const double floor = FLOOR_MARGIN * noise_var;
        double radau = 1 / floor;
        for (int step = 0; !(radau * residual <= TOLERANCE * TOLERANCE * z_energy); step++) {
            if (step == max_steps || !(residual < 1e30 && residual > 1e-20))
                return false; // out of steps, or out of the range of single precision
            apply_adjoint();
            const double alpha = residual / (norm(d_u) + noise_var * norm(d_p));
            const double next = take_step(float(alpha), float(noise_var), z_energy);
            const double beta = next / residual;
            const auto share = hn::Set(d, float(beta));
            for (int i = 0; i < d_padded; i += WIDTH) {
                const auto [r_re, r_im] = get(d_r, i);
                const auto [p_re, p_im] = get(d_p, i);
                put({hn::MulAdd(share, p_re, r_re), hn::MulAdd(share, p_im, r_im)}, d_p, i);
            }
            const double excess = radau - alpha;
            radau = excess > 0 ? excess / (floor * excess + beta) : 1 / floor;
            residual = next;
        }
        for (int i = 0; i < n; i++)
            equalized[i] = {d_z.re[i], d_z.im[i]};
        return true;
    }

private:
    static constexpr hn::ScalableTag<float> d{};
    using vector = hn::Vec<hn::ScalableTag<float>>;
    static constexpr int WIDTH = int(hn::MaxLanes(d)), STRIDE = GROUP * WIDTH;
    static constexpr int RUN = 256; // rows whose taps are rotated from one exact value
    static constexpr double TOLERANCE = 7e-5; // on the relative error of z
    // With a zero-padded frame, noise_var itself is an eigenvalue of Psi. Rounding moves it by
    // up to 1e-7 / noise_var of itself at each step, and a floor that ends up above it is no
    // bound at all. This one stays clear, and loosens the bound by 5% at most.
    static constexpr double FLOOR_MARGIN = 0.9;

    enum class matrix { channel, adjoint }; // H and H^H

    //! An array of samples, with the real and the imaginary parts apart.
    struct split_array {
        float *re, *im;
    };

    //! WIDTH samples in registers.
    struct values {
        vector re, im;

        HWY_INLINE values() {}
        HWY_INLINE values(vector real, vector imaginary) : re(real), im(imaginary) {}
    };

    static HWY_INLINE values get(split_array from, int i)
    {
        return {hn::LoadU(d, from.re + i), hn::LoadU(d, from.im + i)};
    }

    static HWY_INLINE void put(values v, split_array to, int i)
    {
        hn::StoreU(v.re, d, to.re + i);
        hn::StoreU(v.im, d, to.im + i);
    }

    static HWY_INLINE vector add_norm(vector sum, values v)
    {
        return hn::MulAdd(v.im, v.im, hn::MulAdd(v.re, v.re, sum));
    }

    static double total(vector v) { return hn::GetLane(hn::SumOfLanes(d, v)); }

    //! Lays out the arrays, zeroed and with a margin of the longest delay or more on both
    //! sides, and tabulates each term's rotation over a run.
    void prepare(const geometry& shape, const taps& channel)
    {
        d_shape = shape;
        d_channel = &channel;
        d_padded = (shape.length + RUN - 1) / RUN * RUN;
        const int margin = (channel.delays.back() / RUN + 1) * RUN,
                  pitch = d_padded + 2 * margin + WIDTH;
        const size_t terms = channel.terms.size(), max_terms = channel.terms.capacity();
        d_phasor_table.assign(channel.frequencies, d_padded + margin + RUN);
        float* next = d_memory.reserve<float>(8 * size_t(pitch) + 2 * RUN * max_terms);
        std::fill_n(next, 8 * size_t(pitch), 0.f);
        for (split_array* array : {&d_p, &d_r, &d_u, &d_z}) {
            *array = {next + margin, next + pitch + margin};
            next += 2 * pitch;
        }
        d_rotations = {next, next + RUN * terms};
        for (size_t k = 0; k < terms; k++)
            for (int i = 0; i < RUN; i++) {
                const sample rotation(d_phasor_table.at(channel.terms[k].tone, i));
                d_rotations.re[k * RUN + i] = rotation.real();
                d_rotations.im[k * RUN + i] = rotation.imag();
            }
        d_initial_values = d_initial_memory.reserve<sample>(max_terms);
    }

    //! Returns the sum of |a|^2 over the block.
    double norm(split_array a) const
    {
        double sum = 0;
        for (int first = 0; first < d_padded; first += RUN) {
            vector even = hn::Zero(d), odd = even;
            for (int i = first; i < first + RUN; i += 2 * WIDTH) {
                even = add_norm(even, get(a, i));
                odd = add_norm(odd, get(a, i + WIDTH));
            }
            sum += total(hn::Add(even, odd));
        }
        return sum;
    }

    //! Writes the STRIDE rows from first + i on of H x, or of H^H x, to \p sum. begin_run()
    //! must have been called for row \p first and the same matrix.
    template <matrix MATRIX>
    HWY_INLINE void multiply(split_array x, int first, int i, values* sum) const
    {
        constexpr bool ADJOINT = MATRIX == matrix::adjoint;
        OTFS_UNROLL
        for (int u = 0; u < GROUP; u++)
            sum[u] = {hn::Zero(d), hn::Zero(d)};
        for (int k = 0, terms = int(d_channel->terms.size()); k < terms; k++) {
            const vector a = hn::Set(d, d_initial_values[k].real()),
                         b = hn::Set(d, d_initial_values[k].imag());
            const int from = first + i + (ADJOINT ? 1 : -1) * d_channel->terms[k].delay;
            OTFS_UNROLL
            for (int u = 0; u < GROUP; u++) {
                const auto [c, s] = get(d_rotations, k * RUN + i + u * WIDTH);
                const auto [re, im] = get(x, from + u * WIDTH);
                const vector g_re = hn::NegMulAdd(b, s, hn::Mul(a, c));
                const vector g_im = ADJOINT ? hn::NegMulSub(b, c, hn::Mul(a, s))
                                            : hn::MulAdd(b, c, hn::Mul(a, s));
                sum[u] = {hn::NegMulAdd(g_im, im, hn::MulAdd(g_re, re, sum[u].re)),
                          hn::MulAdd(g_im, re, hn::MulAdd(g_re, im, sum[u].im))};
            }
        }
    }

    //! Returns a term's gain at a time, in double precision.
    number tap(const taps::term& term, int time) const
    {
        return times(term.weight, d_phasor_table.at(term.tone, time));
    }

    //! Computes each term's gain at row \p first, or for H^H its delay later.
    void begin_run(int first, matrix applied)
    {
        sample* out = d_initial_values;
        for (const taps::term& term : d_channel->terms)
            *out++ = sample(tap(term, first + (applied == matrix::adjoint ? term.delay : 0)));
    }

    static void clear(split_array x, int begin, int end)
    {
        std::fill(x.re + begin, x.re + end, 0.f);
        std::fill(x.im + begin, x.im + end, 0.f);
    }

    //! Sets u = H^H p, and repeats its end before its start as a cyclic prefix.
    void apply_adjoint()
    {
        const int n = d_shape.length, longest = d_channel->delays.back();
        for (int first = 0; first < d_padded; first += RUN) {
            begin_run(first, matrix::adjoint);
            for (int i = 0; i < RUN; i += STRIDE) {
                values sum[GROUP];
                multiply<matrix::adjoint>(d_p, first, i, sum);
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++)
                    put(sum[u], d_u, first + i + u * WIDTH);
            }
        }
        // p is zero past its end. The terms that wrap, and whose phase jumps there, come here.
        for (const taps::term& term : d_channel->terms)
            for (int row = 0; row < term.delay; row++) {
                const number value =
                    times(std::conj(tap(term, row)), {d_p.re[row], d_p.im[row]});
                d_u.re[n + row - term.delay] += float(value.real());
                d_u.im[n + row - term.delay] += float(value.imag());
            }
        clear(d_u, d_shape.active, d_padded);
        std::copy_n(d_u.re + n - longest, longest, d_u.re - longest);
        std::copy_n(d_u.im + n - longest, longest, d_u.im - longest);
    }

    //! Does r -= alpha (H u + noise_var p) and z += alpha u. Returns |r|^2, and sets
    //! \p z_energy to |z|^2.
    double take_step(float alpha, float noise_var, double& z_energy)
    {
        const vector step = hn::Set(d, alpha), noise = hn::Set(d, noise_var);
        double residual = z_energy = 0;
        for (int first = 0; first < d_padded; first += RUN) {
            begin_run(first, matrix::channel);
            vector r_sum = hn::Zero(d), z_sum = r_sum;
            for (int i = 0; i < RUN; i += STRIDE) {
                values sum[GROUP];
                multiply<matrix::channel>(d_u, first, i, sum);
                OTFS_UNROLL
                for (int u = 0; u < GROUP; u++) {
                    const int at = first + i + u * WIDTH;
                    const auto inside = hn::FirstN(d, size_t(std::max(0, d_shape.length - at)));
                    const values p = get(d_p, at), h = get(d_u, at);
                    values r = get(d_r, at), z = get(d_z, at);
                    r = {hn::IfThenElseZero(
                             inside,
                             hn::NegMulAdd(step, hn::MulAdd(noise, p.re, sum[u].re), r.re)),
                         hn::IfThenElseZero(
                             inside,
                             hn::NegMulAdd(step, hn::MulAdd(noise, p.im, sum[u].im), r.im))};
                    z = {hn::MulAdd(step, h.re, z.re), hn::MulAdd(step, h.im, z.im)};
                    put(r, d_r, at);
                    put(z, d_z, at);
                    r_sum = add_norm(r_sum, r);
                    z_sum = add_norm(z_sum, z);
                }
            }
            residual += total(r_sum);
            z_energy += total(z_sum);
        }
        return residual;
    }

    geometry d_shape{};
    const taps* d_channel = nullptr;
    int d_padded = 0; // the block's length, rounded up to whole runs
    phasor_table d_phasor_table;
    buffer d_memory, d_initial_memory;
    split_array d_p{}, d_r{}, d_u{}, d_z{};
    split_array d_rotations{};          // [term][i]: the rotation over i rows, for i below RUN
    sample* d_initial_values = nullptr; // [term]: the gain at the run's first row
};

} // namespace gr::otfs::core::HWY_NAMESPACE::OTFS_WIDTH
HWY_AFTER_NAMESPACE();

#endif
