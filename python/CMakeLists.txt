# SPDX-License-Identifier: GPL-3.0-or-later

# GNU Radio's types are visible only to modules made with the pybind11 that it was built with.
# A newer one from pip is often on PATH, so look beside GNU Radio first.
find_package(pybind11 REQUIRED HINTS ${Gnuradio_DIR}/.. ${Gnuradio_DIR}/../../../..)

# pip hides the system's packages from a build, through these two variables.
set(system_python ${CMAKE_COMMAND} -E env --unset=PYTHONPATH --unset=PYTHONNOUSERSITE ${PYTHON_EXECUTABLE})

# add_bindings(MODULE FOLDER) makes an extension module of the sources in otfs/bindings/FOLDER.
function(add_bindings module folder)
    file(GLOB sources CONFIGURE_DEPENDS otfs/bindings/*.cc otfs/bindings/${folder}/*.cc)
    pybind11_add_module(${module} NO_EXTRAS ${sources})
    # pybind11's headers take most of the time, so each module is compiled as one.
    set_target_properties(${module} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    target_include_directories(${module} PRIVATE otfs/bindings)
endfunction()

add_bindings(_native core)
target_link_libraries(_native PRIVATE otfs-core)
add_bindings(_native_blocks blocks)
target_link_libraries(_native_blocks PRIVATE gnuradio-otfs otfs-core)

# pybind11 also keeps apart the types of different compilers. Clang follows GCC's ABI, so it may
# go by the name of the GCC that built GNU Radio.
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
    execute_process(COMMAND ${system_python} -c "from gnuradio.gr import gr_python as m; print(m.__file__, end='')"
                    OUTPUT_VARIABLE gr_python)
    file(STRINGS "${gr_python}" internals REGEX "__pybind11_internals_v" LIMIT_COUNT 1)
    if(internals MATCHES "_gcc_libstdcpp(_cxxabi[0-9]+)")
        target_compile_definitions(_native_blocks PRIVATE
            PYBIND11_COMPILER_TYPE="_gcc" PYBIND11_BUILD_ABI="${CMAKE_MATCH_1}")
    endif()
endif()

# With build/python on PYTHONPATH, the package runs from its sources.
set(staged ${CMAKE_CURRENT_BINARY_DIR}/gnuradio/otfs)
set_target_properties(_native _native_blocks PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${staged})
file(MAKE_DIRECTORY ${staged})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/otfs otfs/*)
list(REMOVE_ITEM entries bindings __pycache__)
foreach(entry ${entries})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/otfs/${entry} ${staged}/${entry} SYMBOLIC)
endforeach()

execute_process(COMMAND ${system_python} -c "import numpy; print(numpy.__version__, end='')"
                OUTPUT_VARIABLE numpy_version)
configure_file(${PROJECT_SOURCE_DIR}/cmake/build.json.in ${staged}/_build.json @ONLY)

if(SKBUILD)
    # In a wheel the library sits inside the package, and pip chooses the script's Python.
    set(package gnuradio/otfs)
    set(package_to_lib .)
    set(script_python python)
    set(script_dir ${SKBUILD_SCRIPTS_DIR})
else()
    get_filename_component(python_dir ${GR_PYTHON_DIR} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH package ${CMAKE_INSTALL_PREFIX} ${python_dir}/gnuradio/otfs)
    file(RELATIVE_PATH package_to_lib ${python_dir}/gnuradio/otfs ${CMAKE_INSTALL_FULL_LIBDIR})
    file(RELATIVE_PATH bin_to_python ${CMAKE_INSTALL_FULL_BINDIR} ${python_dir})
    set(script_python ${PYTHON_EXECUTABLE})
    set(script_dir ${CMAKE_INSTALL_BINDIR})
endif()
set_target_properties(_native _native_blocks PROPERTIES INSTALL_RPATH "$ORIGIN/${package_to_lib}")
configure_file(${PROJECT_SOURCE_DIR}/cmake/otfs.in script/otfs @ONLY)

install(TARGETS _native _native_blocks LIBRARY DESTINATION ${package})
install(FILES ${staged}/_build.json DESTINATION ${package})
install(DIRECTORY otfs/ DESTINATION ${package} PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/script/otfs DESTINATION ${script_dir})

set(OTFS_BUNDLE_FROM "" CACHE PATH "A site-packages folder whose sigmf is installed with gr-otfs")
if(OTFS_BUNDLE_FROM)
    install(CODE "
        file(GLOB found \"${OTFS_BUNDLE_FROM}/sigmf*\" \"${OTFS_BUNDLE_FROM}/defusedxml*\")
        file(INSTALL \${found} DESTINATION \"\${CMAKE_INSTALL_PREFIX}/${package}/_bundled\"
             PATTERN __pycache__ EXCLUDE)")
endif()
