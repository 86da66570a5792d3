# SPDX-License-Identifier: GPL-3.0-or-later

# All the signal processing in C++, as a static library that includes no header of GNU Radio.
find_package(PkgConfig)
if(NOT LAPACK_LIBRARIES)
    find_package(LAPACK)
endif()
if(PKG_CONFIG_FOUND)
    pkg_check_modules(HWY IMPORTED_TARGET GLOBAL libhwy>=1.0)
    pkg_check_modules(FFTW IMPORTED_TARGET GLOBAL fftw3f)
    pkg_check_modules(VOLK IMPORTED_TARGET GLOBAL volk)
endif()

# require(VARIABLE NAME APT CONDA) adds a line to `missing` unless VARIABLE is true.
set(missing "")
macro(require variable name apt conda)
    if(NOT ${variable})
        string(APPEND missing "  ${name} (apt: ${apt}; conda: ${conda})\n")
    endif()
endmacro()
require(PKG_CONFIG_FOUND "pkg-config, which finds the next three" pkg-config pkg-config)
require(HWY_FOUND "Google Highway 1.0 or later" libhwy-dev libhwy)
require(FFTW_FOUND "FFTW in single precision" libfftw3-dev fftw)
require(VOLK_FOUND "VOLK" "libvolk-dev, or libvolk2-dev on Debian 12" volk)
require(LAPACK_LIBRARIES "BLAS and LAPACK" libopenblas-dev openblas)
if(missing)
    message(FATAL_ERROR "gr-otfs needs these, which were not found:\n${missing}")
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(otfs-core STATIC ${sources})
set_target_properties(otfs-core PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(otfs-core PUBLIC ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/lib)

if(WIN32)
    # FFTW's one DLL holds its threads. The public library exports a part of these objects.
    target_compile_definitions(otfs-core PRIVATE gnuradio_otfs_EXPORTS)
else()
    # The lock around FFTW's planner is in a library that FFTW's pkg-config file does not name.
    find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} ${FFTW_LIBDIR} REQUIRED)
    target_link_libraries(otfs-core PRIVATE ${FFTW_THREADS})
endif()
target_link_libraries(otfs-core PRIVATE
    PkgConfig::HWY PkgConfig::FFTW PkgConfig::VOLK ${LAPACK_LIBRARIES} Threads::Threads)

# The kernels keep vectors in structs, which the sizeless SVE and RVV types do not allow. The
# other sets that are left out would add build time and no instruction that the kernels use.
# The bit after NEON is NEON without AES, as on a Raspberry Pi 4; Highway 1.0.3 has no name for it.
target_compile_definitions(otfs-core PRIVATE
    "HWY_DISABLED_TARGETS=(~(HWY_AVX3|HWY_AVX2|HWY_SSE4|HWY_NEON|(HWY_NEON<<1)|HWY_EMU128|HWY_SCALAR))"
)
