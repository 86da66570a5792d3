# SPDX-License-Identifier: GPL-3.0-or-later

add_subdirectory(core)
if(OTFS_HAVE_BLOCKS)
    add_subdirectory(blocks)
endif()
