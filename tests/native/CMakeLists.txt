# SPDX-License-Identifier: GPL-3.0-or-later

# One test program for each source here, built when the project is configured with
# -DOTFS_NATIVE_CHECKS=ON. Those that use GNU Radio compile only with the blocks, so a build of the
# core alone names the programs that it wants.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
foreach(source ${sources})
    get_filename_component(program ${source} NAME_WE)
    add_executable(${program} ${source})
    target_link_libraries(${program} PRIVATE otfs-core Threads::Threads)
    if(OTFS_HAVE_BLOCKS)
        target_link_libraries(${program} PRIVATE gnuradio-otfs gnuradio::gnuradio-blocks)
    else()
        set_target_properties(${program} PROPERTIES EXCLUDE_FROM_ALL ON)
    endif()
endforeach()
