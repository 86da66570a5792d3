# SPDX-License-Identifier: GPL-3.0-or-later

# A conda package of this checkout, with the blocks, the C++ library and the otfs command:
#   rattler-build build --recipe conda --channel conda-forge --output-dir build/conda-package
package:
  name: gnuradio-otfs
  version: 1.1.1

source:
  path: ..

build:
  number: 0
  skip: win
  script:
    - >-
      cmake $CMAKE_ARGS -S . -B build/recipe -G Ninja -DOTFS_BLOCKS=ON
      -DCMAKE_INSTALL_PREFIX=$PREFIX -DCMAKE_INSTALL_LIBDIR=lib -DCMAKE_PREFIX_PATH=$PREFIX
      -DPYTHON_EXECUTABLE=$PYTHON -DGR_PYTHON_DIR=$SP_DIR -DBLA_VENDOR=Generic
    - cmake --build build/recipe --parallel $CPU_COUNT
    - cmake --install build/recipe

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('cxx') }}
    - cmake
    - ninja
    - pkg-config
  host:
    - gnuradio-core 3.10.*
    - fftw
    - fmt
    - libblas
    - libboost-devel
    - libhwy
    - liblapack
    - numpy
    - pybind11
    - pybind11-abi
    - python
    - spdlog
    - volk
  run:
    - cloudpickle
    - libopenblas # libblas and liblapack are links to it, so the module names it
    - matplotlib-base
    - numpy
    - python
    - scipy
    - threadpoolctl
    - tqdm

tests:
  - script:
      - otfs doctor
      - otfs loopback --air --frames 4
      - otfs ber -M 16 -N 8 --snr 10 --frames 4 --workers 2

about:
  summary: OTFS, the delay-Doppler waveform, on arrays and in GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
