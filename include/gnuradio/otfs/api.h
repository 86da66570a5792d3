// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// OTFS_API marks what the shared library exports. The core includes this header too, so it does
// not use GNU Radio's attributes.h. OTFS_STATIC is for a copy of the core inside another
// binary.
#if defined(OTFS_STATIC)
#define OTFS_API
#elif !defined(_WIN32)
#define OTFS_API __attribute__((visibility("default")))
#elif defined(gnuradio_otfs_EXPORTS)
#define OTFS_API __declspec(dllexport)
#else
#define OTFS_API __declspec(dllimport)
#endif
