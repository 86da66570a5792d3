# SPDX-License-Identifier: GPL-3.0-or-later

# Decides whether the blocks are built, and sets OTFS_HAVE_BLOCKS. Finding GNU Radio also sets
# PYTHON_EXECUTABLE to the Python that it was built for, whichever is first on PATH.

# ask_python(VARIABLE CODE) sets VARIABLE to what CODE prints, or to "" if it fails. The code sees
# the packages that a user of this Python would: pip hides them from a build through two variables.
function(ask_python variable code)
    set(environment "")
    if(SKBUILD)
        set(environment --unset=PYTHONPATH --unset=PYTHONNOUSERSITE)
    endif()
    execute_process(COMMAND ${CMAKE_COMMAND} -E env ${environment} ${PYTHON_EXECUTABLE} -c "${code}"
                    WORKING_DIRECTORY ${PROJECT_BINARY_DIR}
                    OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${variable} "${answer}" PARENT_SCOPE)
endfunction()

string(TOUPPER "${OTFS_BLOCKS}" blocks_wanted)
set(OTFS_HAVE_BLOCKS OFF)
set(no_blocks_because "GNU Radio 3.10 and its development files were not found")

if(NOT blocks_wanted)
    set(no_blocks_because "OTFS_BLOCKS is ${OTFS_BLOCKS}")
elseif(NOT blocks_wanted STREQUAL "AUTO")
    find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks)
    set(OTFS_HAVE_BLOCKS ON)
elseif(SKBUILD)
    # pip installs for one Python. A GNU Radio which that Python cannot import is of no use to it.
    ask_python(gnuradio_prefix "from gnuradio import gr\nprint(gr.prefix())")
    if(gnuradio_prefix)
        find_package(Gnuradio 3.10 QUIET COMPONENTS blocks HINTS ${gnuradio_prefix})
        set(OTFS_HAVE_BLOCKS ${Gnuradio_FOUND})
    else()
        set(no_blocks_because "${PYTHON_EXECUTABLE} cannot import GNU Radio")
    endif()
else()
    find_package(Gnuradio 3.10 QUIET COMPONENTS blocks)
    set(OTFS_HAVE_BLOCKS ${Gnuradio_FOUND})
endif()

if(OTFS_HAVE_BLOCKS)
    message(STATUS "gr-otfs: building the core, and the blocks for GNU Radio ${Gnuradio_VERSION}")
else()
    message(STATUS "gr-otfs: building the core without the blocks, since ${no_blocks_because}")
endif()
