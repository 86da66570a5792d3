# SPDX-License-Identifier: GPL-3.0-or-later

# The kernels alone, built with whatever flags and compiler scripts/checks.sh gives.
cmake_minimum_required(VERSION 3.16)
project(otfs-native-checks CXX)
set(CMAKE_CXX_STANDARD 17)
add_compile_options(-Wall -Wextra -Werror)

set(lib ${PROJECT_SOURCE_DIR}/../../lib)
include(${lib}/kernels.cmake)
add_library(kernels STATIC ${kernel_sources})
target_compile_definitions(kernels PUBLIC ${kernel_definitions})
target_include_directories(kernels PUBLIC ${lib} ${lib}/../include)
target_link_libraries(kernels PUBLIC hwy fftw3f_threads fftw3f pthread)

add_executable(accuracy accuracy.cc)
add_executable(codes_and_filters codes_and_filters.cc)
add_executable(threads threads.cc)
add_executable(fuzz_channel_tag fuzz_channel_tag.cc ${lib}/channel_tag.cc)
target_link_libraries(accuracy kernels)
target_link_libraries(codes_and_filters kernels)
target_link_libraries(threads kernels)
target_link_libraries(fuzz_channel_tag kernels gnuradio-pmt)
