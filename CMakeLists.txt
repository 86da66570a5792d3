# SPDX-License-Identifier: GPL-3.0-or-later

cmake_minimum_required(VERSION 3.16)
project(gr-otfs VERSION 1.1.1 LANGUAGES CXX C)

option(OTFS_WERROR "Treat compiler warnings as errors" OFF)
option(ENABLE_PYTHON "Build the Python package, the command line and the Companion blocks" ON)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_compile_options(-Wall -Wextra $<$<BOOL:${OTFS_WERROR}>:-Werror>)

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

# This also finds the Python that GNU Radio was built for, whichever is first on PATH.
find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks)
set(OTFS_HAVE_BLOCKS ON)

add_subdirectory(lib)
if(ENABLE_PYTHON)
    add_subdirectory(python)
    set(share ${CMAKE_INSTALL_DATADIR}/gnuradio)
    if(SKBUILD)
        set(share ${SKBUILD_DATA_DIR}/share/gnuradio)
    endif()
    install(DIRECTORY grc/ DESTINATION ${share}/grc/blocks)
    install(DIRECTORY examples/ DESTINATION ${share}/examples/otfs FILES_MATCHING PATTERN "*.grc")
endif()
if(SKBUILD)
    return()
endif()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-otfs)
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT gnuradio-otfs-targets NAMESPACE gnuradio:: DESTINATION ${package_dir})
write_basic_package_version_file(gnuradio-otfs-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/gnuradio-otfs-config.cmake
              ${PROJECT_BINARY_DIR}/gnuradio-otfs-config-version.cmake
        DESTINATION ${package_dir})

add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_SOURCE_DIR}/cmake/uninstall.cmake)
include(cmake/debian.cmake)
