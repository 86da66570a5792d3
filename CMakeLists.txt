# SPDX-License-Identifier: GPL-3.0-or-later

# The core (lib/core, and the Python module _native) is always built. The blocks (lib/blocks, the
# module _native_blocks, and Companion's files) are built where GNU Radio is found.
cmake_minimum_required(VERSION 3.18)
project(gr-otfs VERSION 1.1.1 LANGUAGES CXX C)

set(OTFS_BLOCKS AUTO CACHE STRING "Build the GNU Radio blocks: ON, OFF, or AUTO where it is found")
set_property(CACHE OTFS_BLOCKS PROPERTY STRINGS AUTO ON OFF)
option(ENABLE_PYTHON "Build the Python package, the command line and the Companion blocks" ON)
option(OTFS_NATIVE_CHECKS "Build the test programs in tests/native" OFF)
option(OTFS_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
if(MSVC)
    add_compile_options(/W3 /bigobj /utf-8 $<$<BOOL:${OTFS_WERROR}>:/WX>)
    add_compile_definitions(_USE_MATH_DEFINES NOMINMAX)
else()
    add_compile_options(-Wall -Wextra $<$<BOOL:${OTFS_WERROR}>:-Werror>)
endif()

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
find_package(Threads REQUIRED)
include(cmake/find_gnuradio.cmake)

add_subdirectory(lib)
if(ENABLE_PYTHON)
    add_subdirectory(python)
endif()
if(OTFS_NATIVE_CHECKS)
    add_subdirectory(tests/native)
endif()

if(ENABLE_PYTHON AND OTFS_HAVE_BLOCKS)
    set(share ${CMAKE_INSTALL_DATADIR}/gnuradio)
    if(SKBUILD)
        set(share ${SKBUILD_DATA_DIR}/share/gnuradio)
    endif()
    install(DIRECTORY grc/ DESTINATION ${share}/grc/blocks)
    install(DIRECTORY examples/ DESTINATION ${share}/examples/otfs FILES_MATCHING PATTERN "*.grc")
endif()
if(SKBUILD) # pip is building a wheel, which holds none of what follows
    return()
endif()

add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake)

if(OTFS_HAVE_BLOCKS)
    # What another C++ project needs for find_package(gnuradio-otfs).
    set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-otfs)
    install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
    install(EXPORT gnuradio-otfs-targets NAMESPACE gnuradio:: DESTINATION ${package_dir})
    write_basic_package_version_file(gnuradio-otfs-config-version.cmake COMPATIBILITY SameMajorVersion)
    install(FILES cmake/gnuradio-otfs-config.cmake
                  ${PROJECT_BINARY_DIR}/gnuradio-otfs-config-version.cmake
            DESTINATION ${package_dir})
    include(cmake/debian.cmake)
endif()
