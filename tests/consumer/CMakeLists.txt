# SPDX-License-Identifier: GPL-3.0-or-later

# Another project that uses the installed library, with no Python.
cmake_minimum_required(VERSION 3.16)
project(consumer CXX C)

find_package(gnuradio-otfs 1.0 REQUIRED)
find_package(Gnuradio REQUIRED COMPONENTS blocks)
add_executable(consumer main.cc)
target_link_libraries(consumer gnuradio::gnuradio-otfs gnuradio::gnuradio-blocks)
