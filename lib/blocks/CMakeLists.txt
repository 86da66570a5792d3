# SPDX-License-Identifier: GPL-3.0-or-later

# The public library: the blocks, and the parts of the core that the public headers declare.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_library(gnuradio-otfs SHARED ${sources})
# GNU Radio's headers take most of the time for each block, so the blocks are compiled as one.
set_target_properties(gnuradio-otfs PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
add_library(gnuradio::gnuradio-otfs ALIAS gnuradio-otfs)
target_compile_features(gnuradio-otfs PUBLIC cxx_std_17)
target_include_directories(gnuradio-otfs
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>
)
target_link_libraries(gnuradio-otfs PUBLIC gnuradio::gnuradio-runtime PRIVATE otfs-core)
set_target_properties(gnuradio-otfs PROPERTIES DEFINE_SYMBOL gnuradio_otfs_EXPORTS)

# The linker takes from a static library only what the blocks call. So the core's objects that
# define a public header's functions, which have that header's name, are listed outright.
set(public_folder ${PROJECT_SOURCE_DIR}/include/gnuradio/otfs)
file(GLOB public_names CONFIGURE_DEPENDS RELATIVE ${public_folder} ${public_folder}/*.h)
list(TRANSFORM public_names REPLACE "[.]h$" "")
list(JOIN public_names "|" any_public_name)
target_sources(gnuradio-otfs PRIVATE
    "$<FILTER:$<TARGET_OBJECTS:otfs-core>,INCLUDE,/(${any_public_name})[.](cc[.])?o(bj)?$>")

if(SKBUILD) # a wheel holds no symbolic links, so the library has no version there
    install(TARGETS gnuradio-otfs LIBRARY DESTINATION gnuradio/otfs RUNTIME DESTINATION gnuradio/otfs)
else()
    set_target_properties(gnuradio-otfs PROPERTIES
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
    )
    install(TARGETS gnuradio-otfs EXPORT gnuradio-otfs-targets)
endif()
