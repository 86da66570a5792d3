// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/attributes.h>

#ifdef gnuradio_otfs_EXPORTS
#define OTFS_API __GR_ATTR_EXPORT
#else
#define OTFS_API __GR_ATTR_IMPORT
#endif
