# SPDX-License-Identifier: GPL-3.0-or-later

# `cpack` makes a .deb. Configure with -DCMAKE_INSTALL_PREFIX=/usr, or use ./run deb.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "OTFS, the delay-Doppler waveform, for GNU Radio")
set(CPACK_PACKAGE_DESCRIPTION "Blocks, a packet modem and experiments, on an exact LMMSE equalizer.")
set(CPACK_PACKAGE_CONTACT "gr-otfs maintainers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON) # ties the package to this GNU Radio's libraries
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "gnuradio, python3-scipy, python3-matplotlib, python3-threadpoolctl, python3-tqdm, python3-cloudpickle, python3-jsonschema")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "python3-pyqtgraph, gir1.2-gtk-3.0")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "python3-distributed, uhd-host, soapysdr-module-all")
set(CPACK_SOURCE_GENERATOR "")
include(CPack)
