// SPDX-License-Identifier: GPL-3.0-or-later
#include "matrices.h"

#include "core/fec/interleaved_codeword.h"
#include "core/fec/section.h"
#include "core/fec/viterbi.h"
#include "core/support/refuse.h"

#include <optional>

namespace gr::otfs::python {
namespace {

void require_below(const int32_t* places, size_t count, size_t end)
{
    int outside = 0;
    for (size_t i = 0; i < count; i++)
        outside |= uint32_t(places[i]) >= uint32_t(end);
    if (outside)
        refuse("wrong length: a word lies beyond the symbols");
}

bytes encode_words(const core::ldpc& code, const bytes& messages)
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
py::tuple decode_each(const core::ldpc& code, py::ssize_t count, bool soft, Decode decode)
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

py::tuple decode_words(const core::ldpc& code, const floats& llrs)
{
    const py::ssize_t count = llrs.size() / code.n;
    require_size(llrs, count * code.n);
    return decode_each(code, count, false, [&](py::ssize_t i, uint8_t* message, float*) {
        return code.decode(llrs.data() + i * code.n, message, nullptr);
    });
}

core::noisy_levels
to_levels(int bits, float spacing, const floats& values, const floats& precisions)
{
    const bool shared = precisions.size() == 1;
    require_size(precisions, shared ? 1 : values.size());
    if (bits < 1 || bits > 4)
        refuse("an axis cannot have ", bits, " bits: use 1 to 4");
    return {bits, spacing, values.data(), precisions.data(), size_t(values.size()), shared};
}

py::tuple decode_interleaved(const core::ldpc& code,
                             int bits,
                             float spacing,
                             const floats& values,
                             const floats& precisions,
                             const array<int32_t>& places,
                             const bytes& scrambler,
                             bool soft,
                             bool early_termination)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    const py::ssize_t count = scrambler.size() / code.n, share = code.n / bits;
    require_size(scrambler, count * share * bits);
    require_size(places, count * share);
    return decode_each(
        code, count, soft, [&](py::ssize_t i, uint8_t* message, float* extrinsic) {
            require_below(places.data() + i * share, share, heard.count);
            const core::interleaved_codeword word{places.data() + i * share,
                                                  scrambler.data() + i * code.n};
            return word.decode(code, heard, message, extrinsic, early_termination);
        });
}

//! The words' messages as bytes. One that has failed is all ones.
py::bytes join_messages(const bytes& bits, const array<bool>& holds)
{
    const py::ssize_t size = bits.shape(1) / 8;
    require_size(bits, 8 * size * holds.size());
    std::string packed =
        unlocked_if_large(2 * bits.size(), [&, count = int(size * holds.size())] {
            return core::pack(bits.data(), count);
        });
    for (py::ssize_t word = 0; word < holds.size(); word++)
        if (!holds.data()[word])
            packed.replace(word * size, size, size, '\xff');
    return packed;
}

floats bit_llrs(int bits, float spacing, const floats& values, const floats& precisions)
{
    const auto heard = to_levels(bits, spacing, values, precisions);
    floats llrs({py::ssize_t(bits), values.size()});
    float* const out = llrs.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        core::bit_llrs(heard, out);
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
        core::level_moments(heard, priors ? priors->data() : nullptr, out, out + heard.count);
    }
    return moments;
}

} // namespace

void bind_fec(py::module& module)
{
    using core::section_decoder;
    py::class_<section_decoder>(module, "SectionDecoder")
        .def(py::init([](int bits, float spacing, const bytes& scrambler,
                         const array<int32_t>& places, int size, bool coded) {
            return new section_decoder({bits, spacing}, to_vector(scrambler), to_vector(places),
                                       size, coded);
        }))
        .def("__call__", [](const section_decoder& decode, const floats& values, float scale) {
            require_size(values, decode.values());
            return py::bytes(unlocked([&] { return decode(values.data(), scale); }));
        });
    py::class_<core::ldpc>(module, "Ldpc")
        .def(py::init<int, int>())
        .def("encode", &encode_words)
        .def("decode", &decode_words)
        .def("decode_interleaved", &decode_interleaved);
    module.attr("POLYNOMIALS") = core::POLYNOMIALS;
    module.attr("CODE_MEMORY") = core::CODE_MEMORY;
    module.def("join_messages", &join_messages);
    module.def("squared_evm", [](int bits, float spacing, const floats& values) {
        return core::axis{bits, spacing}.squared_evm(values.data(), int(values.size()));
    });
    module.def("bit_llrs", &bit_llrs);
    module.def("level_moments", &level_moments);
}

} // namespace gr::otfs::python
