# All that ./run, ./run test and Companion need, with no apt and no root:
#   conda env create --file environment.yml && conda activate gr-otfs && ./run
name: gr-otfs
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gnuradio-core 3.10.*
  - gnuradio-grc
  - gnuradio-qtgui
  # The radios' drivers.
  - gnuradio-iio
  - gnuradio-soapy
  - gnuradio-uhd
  # The build.
  - c-compiler
  - cxx-compiler
  - cmake
  - ninja
  - pkg-config
  - pybind11
  - libboost-devel
  - libhwy
  - fftw
  - volk
  - openblas
  # The Python package.
  - python >=3.10
  - pip
  - numpy
  - scipy
  - matplotlib-base
  - cloudpickle
  - jsonschema
  - pyqtgraph
  - threadpoolctl
  - tqdm
  # The tests.
  - distributed
  - hypothesis
  - pytest
  - pytest-timeout
  - pytest-xdist
