# SPDX-License-Identifier: GPL-3.0-or-later

# Removes what the last `cmake --install` of this build folder wrote.
if(NOT EXISTS install_manifest.txt)
    message(FATAL_ERROR "Nothing has been installed from this build folder.")
endif()
file(STRINGS install_manifest.txt files)
foreach(file ${files})
    file(REMOVE "$ENV{DESTDIR}${file}")
    # Folders that are ours alone, with the bytecode that Python has left in them.
    if(file MATCHES "^(.*/(gnuradio/otfs|examples/otfs|cmake/gnuradio-otfs))/")
        file(REMOVE_RECURSE "$ENV{DESTDIR}${CMAKE_MATCH_1}")
    endif()
endforeach()
