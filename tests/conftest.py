# SPDX-License-Identifier: GPL-3.0-or-later
import faulthandler
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and starve ours
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # hundreds of Pythons import the package

import pytest
from gnuradio.otfs import _native
from gnuradio.otfs._detection import equalizer
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def watchdog():
    """pytest's own time-out needs Python's lock, which a deadlock may hold."""
    faulthandler.dump_traceback_later(450, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(params=_native.instruction_sets())
def instruction_set(request):
    """Runs a test on each instruction set that this machine has."""
    _native.select_instruction_set(request.param)
    assert _native.instruction_set() == request.param
    equalizer._kept.solver = None
    yield request.param
    _native.select_instruction_set(_native.instruction_sets()[0])
    equalizer._kept.solver = None


@pytest.fixture
def clean_environment(tmp_path):
    """The environment of a user who has no checkout."""
    drop = ("PYTHONPATH", "GRC_BLOCKS_PATH", "LD_LIBRARY_PATH", "VIRTUAL_ENV")
    return {k: v for k, v in os.environ.items() if k not in drop} | {"HOME": str(tmp_path)}


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no worker is left with one at the end."""
    slow = ["test_install", "test_radios", "test_modem"]
    items.sort(key=lambda item: [*slow, item.path.stem].index(item.path.stem))
