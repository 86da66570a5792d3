# SPDX-License-Identifier: GPL-3.0-or-later
"""The real gr-soapy, gr-uhd and gr-iio blocks, over simulated devices and with no network."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import OTFS, ROOT, compile_flowgraph, execute, run_window

RADIOS = {
    "soapy": "soapy:driver=otfs_sim",
    "uhd": "uhd:type=soapy,driver=otfs_sim",
    "pluto": "pluto:sim:pluto",
}
each_radio = pytest.mark.parametrize("radio", RADIOS)


@pytest.fixture(scope="session")
def isolation():
    """A command prefix that gives an empty network namespace."""
    for prefix in (["unshare", "--net"], ["unshare", "--net", "--map-root-user"]):
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    pytest.skip("drivers are run only in an empty network namespace, and none can be made here")


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stand_ins")
    (folder / "soapy").mkdir()
    flags = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-Wall", "-Wextra", "-Werror"]
    sources = ROOT / "tests/stand_ins"
    execute(*flags, sources / "soapy_device.cc", "-lSoapySDR", "-o", folder / "soapy/sim.so")
    execute(*flags, sources / "libiio.cc", "-o", folder / "libiio.so")
    return folder


class Bench:
    def __init__(self, folder, isolation, libraries):
        self.folder, self.isolation = folder, isolation
        self.data = np.random.default_rng(0).bytes(30_001)
        (folder / "sent").write_bytes(self.data)
        self.env = os.environ | {
            "OTFS_SIM_FOLDER": str(folder),
            "SOAPY_SDR_ROOT": str(libraries),  # so that no real device's module is loaded
            "SOAPY_SDR_PLUGIN_PATH": str(libraries / "soapy"),
            "LD_PRELOAD": str(libraries / "libiio.so"),
        }

    def set(self, **settings):
        self.env |= {f"OTFS_SIM_{key.upper()}": str(value) for key, value in settings.items()}

    def otfs(self, *arguments, **options):
        return execute(*self.isolation, *OTFS, *arguments, env=self.env, cwd=self.folder, **options)

    def send(self, radio, *options):
        return self.otfs("tx", "sent", "--to", RADIOS[radio], "--freq", "2.4GHz", *options)

    def receive(self, radio, *options, status=0):
        arguments = ["--from", RADIOS[radio], "--freq", "2400e6", "--out", "got", "--json"]
        done = self.otfs("rx", *arguments, *options, status=status)
        return json.loads(done.stdout), done.stderr

    def log(self):
        return dict(line.split("=") for line in (self.folder / "log").read_text().splitlines())


@pytest.fixture
def bench(tmp_path, isolation, libraries):
    return Bench(tmp_path, isolation, libraries)


@each_radio
@pytest.mark.parametrize("coerced", [False, True])
def test_a_file_crosses_to_its_last_packet(bench, radio, coerced):
    if coerced:
        bench.set(clock=100e6)
    bench.send(radio)
    report, _ = bench.receive(radio, "--duration", 5)
    assert (bench.folder / "got").read_bytes() == bench.data
    assert report["sample_rate"] == pytest.approx(100e6 / 26 if coerced else 3.84e6)
    assert report["carrier_offset_hz"] == pytest.approx(31e3, abs=100)
    assert (report["packets_ok"], report["overflows"], report["warnings"]) == (21, 0, [])

    log = bench.log()
    if radio == "pluto":
        assert float(log["out_voltage0_hardwaregain"]) == -50
        assert log["in_voltage0_gain_control_mode"] == "manual"
    else:
        assert (float(log["tx_gain"]), log["burst"]) == (0, "end")
        assert abs(float(log["rx_RF"]) - 2.4e9) == pytest.approx(1.44e6)


@each_radio
def test_an_overflow_is_counted_and_a_repeat_fills_the_gap(bench, radio):
    # gr-iio looks for overflows only once a second, so the Pluto's file has to last a while.
    bench.data = np.random.default_rng(0).bytes(560_000 if radio == "pluto" else 30_000)
    (bench.folder / "sent").write_bytes(bench.data)
    bench.set(drop_at=18 * len(bench.data))
    bench.send(radio, "--repeat", 2)
    report, log = bench.receive(radio, "--duration", 10)
    assert (report["overflows"], report["gaps"]) == (1, 1) and "behind real time" in log
    assert (bench.folder / "got").read_bytes() == bench.data


@each_radio
def test_link(bench, radio):
    options = ["--packets", 40, "--modulation", "16qam", "--json"]
    report = json.loads(
        bench.otfs("link", "--radio", RADIOS[radio], "--freq", "915M", *options).stdout
    )
    assert (report["packets_sent"], report["packets_ok"], report["per"]) == (40, 40, 0)
    assert report["snr_db"] > 30


def test_the_soapy_sink_does_not_depend_on_what_was_in_its_memory(bench):
    bench.env["MALLOC_PERTURB_"] = "170"  # glibc then hands out memory that is full of 0x55
    assert "tG" not in bench.send("soapy").stderr
    bench.otfs("rx", "--from", "air", "--format", "cf32", "--rate", "3.84M", "--out", "got")
    assert (bench.folder / "got").read_bytes() == bench.data


@pytest.mark.parametrize("radio", ["soapy", "uhd"])
def test_settings_reach_the_device(bench, radio):
    bench.send(radio, "--gain", 12, "--antenna", "tx/rx", "--clock-source", "external")
    log = bench.log()
    assert (float(log["tx_gain"]), log["tx_antenna"], log["clock"]) == (12, "TX/RX", "external")


@pytest.mark.parametrize(("loss_db", "warning"), [(-14, "clipping"), (90, "weak")])
def test_warnings(bench, loss_db, warning):
    bench.set(loss_db=loss_db)
    bench.send("soapy")
    options = ["--from", RADIOS["soapy"], "--freq", "2.4G", "--duration", 0.3, "--json"]
    done = subprocess.run(
        [*bench.isolation, *OTFS, "rx", *map(str, options)],
        env=bench.env,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert json.loads(done.stdout)["warnings"] == [warning] and warning in done.stderr


def test_a_recording_from_a_radio_decodes_again(bench):
    bench.set(clock=40e6)
    bench.send("soapy")
    bench.receive("soapy", "--record", "kept", "--duration", 5)
    meta = json.loads((bench.folder / "kept.sigmf-meta").read_text())
    assert (meta["global"]["core:sample_rate"], meta["captures"][0]["core:frequency"]) == (
        4e6,
        2.4e9,
    )
    assert bench.otfs("rx", "--from", "kept", "--out", "-", text=False).stdout == bench.data


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([RADIOS["soapy"]], 2, "give --freq"),
        (["uhd:", "--freq", "1G"], 2, "like uhd:type=b200"),
        (["pluto:", "--freq", "1G"], 2, "like pluto:ip:"),
        (["soapy:driver=otfs_absent", "--freq", "1G"], 1, "soapysdr-module"),
        (["uhd:type=soapy,driver=otfs_absent", "--freq", "1G"], 1, "uhd_find_devices"),
        (["pluto:sim:absent", "--freq", "1G"], 1, "iio_info"),
        ([RADIOS["soapy"], "--freq", "1G", "--gain", 99], 2, "use 0 to 70"),
        ([RADIOS["soapy"], "--freq", "1G", "--antenna", "J9"], 2, "TX/RX, RX2"),
        ([RADIOS["uhd"], "--freq", "9G"], 2, "frequency in its range"),
        ([RADIOS["pluto"], "--freq", "5.8G"], 2, "frequency in its range"),
        ([RADIOS["soapy"], "--freq", "1G", "--preset", "wide"], 2, "try --preset narrow"),
    ],
)
def test_faults_get_a_line_with_the_remedy(bench, arguments, status, message):
    bench.set(max_rate=5e6)
    lines = bench.otfs("tx", "sent", "--to", *arguments, status=status).stderr.splitlines()
    assert message in lines[-1] and "Traceback" not in "".join(lines)
    assert not (bench.folder / "air").exists()


@pytest.mark.parametrize(("name", "radio"), [("usrp", "uhd"), ("pluto", "pluto")])
def test_the_examples_reach_each_other(bench, name, radio):
    address = f"address={RADIOS[radio].partition(':')[2]!r}"
    for way in ("tx", "rx"):
        compile_flowgraph(ROOT / f"examples/otfs_{name}_{way}.grc", bench.folder)
    script = [*bench.isolation, "xvfb-run", "-a", sys.executable, f"otfs_{name}_tx.py"]
    refused = execute(
        *script,
        "--address",
        RADIOS[radio].partition(":")[2],
        status=1,
        env=bench.env,
        cwd=bench.folder,
    )
    assert "Set the frequency" in refused.stdout + refused.stderr

    for way, steps in (
        ("tx", "until(lambda: top.radio.nitems_read(0) > 500_000)"),
        ("rx", "until(lambda: top.rx.stats()['packets'] >= 10 and top.response_map.drawn)"),
    ):
        run_window(
            f"otfs_{name}_{way}",
            bench.folder,
            steps,
            f"{address}, freq=2.4e9",
            bench.isolation,
            env=bench.env,
        )
