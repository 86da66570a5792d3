# SPDX-License-Identifier: GPL-3.0-or-later

# All the signal processing in C++, as a static library that includes no header of GNU Radio.
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(LAPACK REQUIRED)
pkg_check_modules(HWY REQUIRED IMPORTED_TARGET GLOBAL libhwy>=1.0)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET GLOBAL fftw3f)
pkg_check_modules(VOLK REQUIRED IMPORTED_TARGET GLOBAL volk)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(otfs-core STATIC ${sources})
set_target_properties(otfs-core PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(otfs-core PUBLIC ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/lib)
target_link_libraries(otfs-core PRIVATE
    PkgConfig::HWY fftw3f_threads PkgConfig::FFTW PkgConfig::VOLK ${LAPACK_LIBRARIES} Threads::Threads)

# The kernels keep vectors in structs, which the sizeless SVE and RVV types do not allow. The
# other sets that are left out would add build time and no instruction that the kernels use.
# The bit after NEON is NEON without AES, as on a Raspberry Pi 4; Highway 1.0.3 has no name for it.
target_compile_definitions(otfs-core PRIVATE
    "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_SSE4|HWY_NEON|(HWY_NEON<<1)|HWY_EMU128|HWY_SCALAR))"
)
