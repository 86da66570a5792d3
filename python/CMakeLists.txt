# SPDX-License-Identifier: GPL-3.0-or-later

# The Python package gnuradio.otfs, its extension modules, and the otfs command.
include(${PROJECT_SOURCE_DIR}/cmake/find_pybind11.cmake)

# With build/python on PYTHONPATH, the package runs from its sources, through links in this folder.
set(staged ${CMAKE_CURRENT_BINARY_DIR}/gnuradio/otfs)
file(MAKE_DIRECTORY ${staged})
if(NOT SKBUILD AND NOT WIN32)
    file(GLOB links ${staged}/*)
    foreach(link ${links})
        if(NOT EXISTS ${link}) # its source was moved or deleted
            file(REMOVE ${link})
        endif()
    endforeach()
    file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/otfs otfs/*)
    list(REMOVE_ITEM entries bindings __pycache__)
    foreach(entry ${entries})
        file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/otfs/${entry} ${staged}/${entry} SYMBOLIC)
    endforeach()
endif()

# Where the package and the command are installed, and the relative paths between them.
if(SKBUILD)
    # In a wheel the library sits inside the package, and pip chooses the script's Python.
    set(package gnuradio/otfs)
    set(package_to_lib .)
    set(script_python python)
    set(script_dir ${SKBUILD_SCRIPTS_DIR})
else()
    if(NOT GR_PYTHON_DIR) # GNU Radio's CMake files set it, unless the user has
        ask_python(GR_PYTHON_DIR "import os, sysconfig
print(os.path.relpath(sysconfig.get_path('platlib'), sysconfig.get_path('data')))")
    endif()
    get_filename_component(python_dir ${GR_PYTHON_DIR} ABSOLUTE BASE_DIR ${CMAKE_INSTALL_PREFIX})
    file(RELATIVE_PATH package ${CMAKE_INSTALL_PREFIX} ${python_dir}/gnuradio/otfs)
    file(RELATIVE_PATH package_to_lib ${python_dir}/gnuradio/otfs ${CMAKE_INSTALL_FULL_LIBDIR})
    file(RELATIVE_PATH bin_to_python ${CMAKE_INSTALL_FULL_BINDIR} ${python_dir})
    set(script_python ${PYTHON_EXECUTABLE})
    set(script_dir ${CMAKE_INSTALL_BINDIR})
endif()

# The loader's name for the folder of the file that it is loading.
if(APPLE)
    set(origin @loader_path)
else()
    set(origin $ORIGIN)
endif()

# add_bindings(MODULE FOLDER) makes an extension module of the sources in otfs/bindings/FOLDER.
function(add_bindings module folder)
    file(GLOB sources CONFIGURE_DEPENDS otfs/bindings/*.cc otfs/bindings/${folder}/*.cc)
    pybind11_add_module(${module} NO_EXTRAS ${sources})
    # pybind11's headers take most of the time, so each module is compiled as one.
    set_target_properties(${module} PROPERTIES
        UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0 LIBRARY_OUTPUT_DIRECTORY ${staged})
    target_include_directories(${module} PRIVATE otfs/bindings)
    target_compile_definitions(${module} PRIVATE ${pybind11_abi_definitions})
    install(TARGETS ${module} LIBRARY DESTINATION ${package})
endfunction()

add_bindings(_native core)
target_link_libraries(_native PRIVATE otfs-core)
target_compile_definitions(_native PRIVATE $<$<PLATFORM_ID:Windows>:OTFS_STATIC>)
if(OTFS_HAVE_BLOCKS)
    add_bindings(_native_blocks blocks)
    target_link_libraries(_native_blocks PRIVATE gnuradio-otfs otfs-core)
    set_property(TARGET _native_blocks APPEND PROPERTY INSTALL_RPATH "${origin}/${package_to_lib}")
endif()

# The wheel of ./run wheel holds the core's module for a second Python, of which only the headers
# are here. Each Python loads the file that has its version in its name.
set(OTFS_SECOND_PYTHON "" CACHE PATH "The include/python3.X folder of another of Debian's Pythons")
if(OTFS_SECOND_PYTHON MATCHES "python3[.]([0-9]+)$")
    get_target_property(sources _native SOURCES)
    add_library(_native_second MODULE ${sources})
    set_target_properties(_native_second PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0
        PREFIX "" OUTPUT_NAME _native SUFFIX .cpython-3${CMAKE_MATCH_1}-${CMAKE_LIBRARY_ARCHITECTURE}.so)
    target_include_directories(_native_second PRIVATE otfs/bindings)
    target_include_directories(_native_second SYSTEM PRIVATE ${OTFS_SECOND_PYTHON} ${OTFS_SECOND_PYTHON}/..)
    target_link_libraries(_native_second PRIVATE pybind11::headers otfs-core)
    install(TARGETS _native_second LIBRARY DESTINATION ${package})
endif()

# What the package was built with, which `otfs doctor` compares with what is running. Without the
# blocks, the version of GNU Radio is empty.
ask_python(python_version "import sysconfig\nprint(sysconfig.get_python_version())")
ask_python(numpy_version "import numpy\nprint(numpy.__version__)")
file(TO_CMAKE_PATH "${PYTHON_EXECUTABLE}" python_executable)
set(gnuradio_version "")
if(OTFS_HAVE_BLOCKS)
    set(gnuradio_version ${Gnuradio_VERSION})
endif()
configure_file(${PROJECT_SOURCE_DIR}/cmake/build.json.in ${staged}/_build.json @ONLY)
configure_file(${PROJECT_SOURCE_DIR}/cmake/otfs.in script/otfs @ONLY)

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
