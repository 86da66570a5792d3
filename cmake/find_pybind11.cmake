# SPDX-License-Identifier: GPL-3.0-or-later

# Finds pybind11 and Python's headers. Sets PYTHON_EXECUTABLE, and pybind11_abi_definitions to the
# compile definitions that let our modules see GNU Radio's Python types.

set(pybind11_abi_definitions "")

if(NOT OTFS_HAVE_BLOCKS)
    if(PYTHON_EXECUTABLE AND NOT Python_EXECUTABLE)
        set(Python_EXECUTABLE ${PYTHON_EXECUTABLE})
    endif()
    find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
    set(PYTHON_EXECUTABLE ${Python_EXECUTABLE})
    # One that is installed in this Python comes first: the system's may be older than its NumPy.
    execute_process(COMMAND ${PYTHON_EXECUTABLE} -m pybind11 --cmakedir
                    OUTPUT_VARIABLE pybind11_from_pip OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    find_package(pybind11 CONFIG REQUIRED HINTS ${pybind11_from_pip})
    return()
endif()

if(NOT PYTHON_EXECUTABLE) # GNU Radio found its Python with CMake's newer module
    set(PYTHON_EXECUTABLE ${Python_EXECUTABLE})
endif()

# GNU Radio's types are visible only to modules made with the pybind11 that it was built with. A
# newer one from pip is often on PATH, and always in pip's build, so look beside GNU Radio first,
# then among the system's packages.
find_package(pybind11 CONFIG QUIET NO_DEFAULT_PATH
    PATHS ${Gnuradio_DIR}/.. ${Gnuradio_DIR}/../../.. ${Gnuradio_DIR}/../../../.. ${CMAKE_SYSTEM_PREFIX_PATH})
if(NOT pybind11_FOUND)
    find_package(pybind11 CONFIG REQUIRED)
endif()

# Modules share types only if they have the same key, "__pybind11_internals_v", a version, a label
# of the compiler's ABI, and "__". Debian's label is like "_gcc_libstdcpp_cxxabi1017", and
# conda-forge's is empty. Code that links to GNU Radio has its ABI whatever the compiler is called
# (Clang follows GCC's), so we take the label from GNU Radio's own module. The version must match.
ask_python(gr_python "from gnuradio.gr import gr_python\nprint(gr_python.__file__)")
if(EXISTS "${gr_python}")
    file(STRINGS "${gr_python}" key REGEX "__pybind11_internals_v[0-9]" LIMIT_COUNT 1)
    if(key MATCHES "__pybind11_internals_v[0-9]+([A-Za-z0-9_]*)__")
        set(pybind11_abi_definitions
            PYBIND11_COMPILER_TYPE="${CMAKE_MATCH_1}" PYBIND11_STDLIB="" PYBIND11_BUILD_ABI="")
    endif()
endif()
