# SPDX-License-Identifier: GPL-3.0-or-later

include(kernels.cmake)
add_library(gnuradio-otfs SHARED
    ${kernel_sources} chain_settings.cc chain_streams.cc channel_block.cc channel_tag.cc
    frame_block.cc lmmse_equalizer.cc message_block.cc restartable_block.cc variable_rate_block.cc
)
# GNU Radio's headers take most of the time for each block, so the blocks are compiled as one.
set_target_properties(gnuradio-otfs PROPERTIES UNITY_BUILD ON)
set_source_files_properties(${kernel_sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
add_library(gnuradio::gnuradio-otfs ALIAS gnuradio-otfs)
target_compile_features(gnuradio-otfs PUBLIC cxx_std_17)
target_include_directories(gnuradio-otfs
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>
    PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}
)
target_link_libraries(gnuradio-otfs PUBLIC gnuradio::gnuradio-runtime PRIVATE PkgConfig::HWY fftw3f_threads PkgConfig::FFTW)
target_compile_definitions(gnuradio-otfs PRIVATE ${kernel_definitions})
set_target_properties(gnuradio-otfs PROPERTIES DEFINE_SYMBOL gnuradio_otfs_EXPORTS)

if(SKBUILD) # a wheel holds no symbolic links, so the library has no version there
    install(TARGETS gnuradio-otfs LIBRARY DESTINATION gnuradio/otfs)
else()
    set_target_properties(gnuradio-otfs PROPERTIES
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
    )
    install(TARGETS gnuradio-otfs EXPORT gnuradio-otfs-targets
            LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
endif()
