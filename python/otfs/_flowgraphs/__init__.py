# SPDX-License-Identifier: GPL-3.0-or-later
"""The world outside: recordings, radios, sockets, and files sent as packets."""
