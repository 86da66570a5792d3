// SPDX-License-Identifier: GPL-3.0-or-later
#include "matrices.h"

#include "kernels/spread_word.h"
#include "receiver/margins.h"
#include "refuse.h"

#include <gnuradio/fec/cc_decoder.h>

#include <optional>

namespace gr::otfs::python {
namespace {

//! gr-fec's decoder for one terminated block, for any number of threads. Its own bindings would
//! hold the GIL.
class viterbi
{
public:
    viterbi(int bits, std::vector<int> polynomials)
        : d_bits(bits), d_polynomials(std::move(polynomials))
    {
    }

    bytes decode(const bytes& soft)
    {
        if (d_idle.empty())
            d_idle.push_back(
                fec::code::cc_decoder::make(d_bits, 7, 2, d_polynomials, 0, 0, CC_TERMINATED));
        const fec::generic_decoder::sptr decoder = d_idle.back();
        d_idle.pop_back();
        require_size(soft, decoder->get_input_size());
        bytes result(decoder->get_output_size());
        uint8_t* const out = result.mutable_data();
        unlocked([&] { decoder->generic_work(const_cast<uint8_t*>(soft.data()), out); });
        d_idle.push_back(decoder);
        return result;
    }

private:
    const int d_bits;
    const std::vector<int> d_polynomials;
    std::vector<fec::generic_decoder::sptr> d_idle; // under the GIL
};

void require_below(const int32_t* places, size_t count, size_t end)
{
    int outside = 0;
    for (size_t i = 0; i < count; i++)
        outside |= uint32_t(places[i]) >= uint32_t(end);
    if (outside)
        refuse("wrong length: a word lies beyond the symbols");
}

bytes soft_bytes(int bits,
                 float spacing,
                 const floats& values,
                 const floats& weights,
                 const array<int32_t>& places,
                 int middle,
                 float scale)
{
    require_size(weights, bits * values.size());
    const int count = int(values.size()), copies = int(places.shape(0)),
              coded = int(places.shape(1));
    return to_array(unlocked([&] {
        require_below(places.data(), size_t(copies) * coded, size_t(bits) * count + 1);
        return receiver::soft_bytes({bits, spacing}, values.data(), count, weights.data(),
                                    places.data(), copies, coded, middle, scale);
    }));
}

bytes encode_words(const kernels::ldpc& code, const bytes& messages)
{
    const py::ssize_t count = messages.size() / code.k;
    require_size(messages, count * code.k);
    bytes words({count, py::ssize_t(code.n)});
    uint8_t* const out = words.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (py::ssize_t i = 0; i < count; i++)
            code.encode(messages.data() + i * code.k, out + i * code.n);
    }
    return words;
}

/*!
 * The messages, whether each holds, and if \p soft their extrinsic LLRs, from
 * decode(word's number, message, extrinsic).
 */
template <class Decode>
py::tuple decode_each(const kernels::ldpc& code, py::ssize_t count, bool soft, Decode decode)
{
    bytes messages({count, py::ssize_t(code.k)});
    array<bool> holding(count);
    floats extrinsic({count, py::ssize_t(soft ? code.n : 0)});
    uint8_t* const bits = messages.mutable_data();
    bool* const holds = holding.mutable_data();
    float* const learnt = extrinsic.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        for (py::ssize_t i = 0; i < count; i++)
            holds[i] = decode(i, bits + i * code.k, soft ? learnt + i * code.n : nullptr) > 0;
    }
    return py::make_tuple(messages, holding, extrinsic);
}

py::tuple decode_words(const kernels::ldpc& code, const floats& llrs)
{
    const py::ssize_t count = llrs.size() / code.n;
    require_size(llrs, count * code.n);
    return decode_each(code, count, false, [&](py::ssize_t i, uint8_t* message, float*) {
        return code.decode(llrs.data() + i * code.n, message, nullptr);
    });
}

kernels::noisy_levels
to_levels(int bits, float spacing, const floats& values, const floats& precisions)
{
    const bool shared = precisions.size() == 1;
    require_size(precisions, shared ? 1 : values.size());
    if (bits < 1 || bits > 4)
        refuse("an axis cannot have ", bits, " bits: use 1 to 4");
    return {bits, spacing, values.data(), precisions.data(), size_t(values.size()), shared};
}

py::tuple decode_spread(const kernels::ldpc& code,
                        int bits,
                        float spacing,
                        const floats& values,
                        const floats& precisions,
                        const array<int32_t>& places,
                        const bytes& scrambler,
                        bool soft)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    const py::ssize_t count = scrambler.size() / code.n, share = code.n / bits;
    require_size(scrambler, count * share * bits);
    require_size(places, count * share);
    return decode_each(code, count, soft,
                       [&](py::ssize_t i, uint8_t* message, float* extrinsic) {
                           require_below(places.data() + i * share, share, heard.count);
                           const kernels::spread_word word{places.data() + i * share,
                                                           scrambler.data() + i * code.n};
                           return word.decode(code, heard, message, extrinsic);
                       });
}

floats bit_llrs(int bits, float spacing, const floats& values, const floats& precisions)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    floats llrs({py::ssize_t(bits), values.size()});
    float* const out = llrs.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        kernels::bit_llrs(heard, out);
    }
    return llrs;
}

floats level_moments(int bits,
                     float spacing,
                     const floats& values,
                     const floats& precisions,
                     const std::optional<floats>& priors)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    if (priors)
        require_size(*priors, bits * values.size());
    floats moments({py::ssize_t(2), values.size()});
    float* const out = moments.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        kernels::level_moments(heard, priors ? priors->data() : nullptr, out,
                               out + heard.count);
    }
    return moments;
}

} // namespace

void bind_codes(py::module& module)
{
    py::class_<viterbi>(module, "Viterbi")
        .def(py::init<int, std::vector<int>>())
        .def("decode", &viterbi::decode);
    py::class_<kernels::ldpc>(module, "Ldpc")
        .def(py::init<int, int>())
        .def("encode", &encode_words)
        .def("decode", &decode_words)
        .def("decode_spread", &decode_spread);
    module.def("soft_bytes", &soft_bytes);
    module.def("scatter", [](int bits, float spacing, const floats& values) {
        return receiver::axis{bits, spacing}.scatter(values.data(), int(values.size()));
    });
    module.def("bit_llrs", &bit_llrs);
    module.def("level_moments", &level_moments);
}

} // namespace gr::otfs::python
