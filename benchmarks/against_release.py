# SPDX-License-Identifier: GPL-3.0-or-later
"""This tree against version 1.0.0, which is built beside it. The two take turns.

    ./run python benchmarks/against_release.py [--instruction-set AVX2] [--only NAME ...]

It needs the git history, and 2 GB in the temporary folder. Run nothing else meanwhile.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import otfs
from gnuradio.otfs import _native
from gnuradio.otfs._bench import machine
from gnuradio.otfs._sync.pulse import MEAN_POWER_DB, OVERSAMPLING

RELEASE = "6d49f5c"
HERE = Path(__file__).resolve().parent
# What keeps OpenBLAS and NumPy to AVX2 as well.
AVX2 = {
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL",
}
TURBO_DB = 4.6  # 1 dB above its threshold

Run = dict[str, Any]
Rows = Iterator[tuple[str, str]]


def build_release() -> Path:
    """Returns the folder for its PYTHONPATH."""
    tree = HERE.parent / "build" / f"release-{RELEASE}"
    if not (tree / "build" / "build.ninja").exists():
        tree.mkdir(parents=True, exist_ok=True)
        files = subprocess.check_output(["git", "-C", HERE.parent, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", tree], input=files, check=True)
        configure = ["cmake", "-S", tree, "-B", tree / "build", "-G", "Ninja"]
        subprocess.run(configure, check=True, stdout=sys.stderr)
    subprocess.run(["ninja", "-C", tree / "build"], check=True, stdout=sys.stderr)
    return tree / "build" / "python"


def spread(values: list[float], form: str = ".2f") -> str:
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


class Bench:
    def __init__(self, folder: Path, args: argparse.Namespace) -> None:
        self.folder, self.args, self.release = folder, args, build_release()

    def run(self, *work: object, release: bool = False) -> Run:
        """What timed.py has measured, with the JSON that the work has printed."""
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        env |= AVX2 if self.args.instruction_set == "AVX2" else {}
        env |= {"PYTHONPATH": str(self.release)} if release else {}
        result, start = self.folder / "timed.json", time.perf_counter()
        command = [sys.executable, HERE / "timed.py", result, self.args.instruction_set, *work]
        done = subprocess.run(
            list(map(str, command)), env=env, cwd=self.folder, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stderr)
        printed = json.loads(done.stdout) if "--json" in work and done.stdout else done.stderr
        whole = time.perf_counter() - start
        return json.loads(result.read_text()) | {"printed": printed, "whole": whole}

    def in_turn(self, ours: list[object], theirs: list[object] | None = None) -> list[list[Run]]:
        """For each round, the release's run and ours."""
        return [
            [self.run(*(theirs or ours), release=True), self.run(*ours)]
            for _ in range(self.args.rounds)
        ]

    def record(self, name: str, preset: str, snr_db: float, *coding: str, antennas: int = 1) -> Run:
        """Through EVA at 500 km/h. Returns the sender's run."""
        given = otfs.Preset.named(preset)
        bits = 4.5 if "64qam" in coding else 1
        size = self.args.seconds * given.symbol_rate * (1 - given.overhead) * bits / 8
        (self.folder / "file").write_bytes(np.random.default_rng(1).bytes(int(0.97 * size)))
        sending = "file", "--preset", preset, "--to", "sent.sigmf-meta", "--force"
        sender = self.run("command", "tx", *sending, *coding)
        # `channel` takes the SNR of a sample of unit power.
        snr = snr_db - MEAN_POWER_DB - 10 * np.log10(OVERSAMPLING)
        channel = "--fractional-delay", "--fractional-doppler", "--antennas", antennas, "--force"
        self.run(
            "command", "channel", "sent.sigmf-meta", f"{name}.sigmf-meta", "--snr", snr, *channel
        )
        (self.folder / "sent.sigmf-data").unlink()
        return sender

    def forget(self) -> None:
        for path in self.folder.glob("*.sigmf-*"):
            path.unlink()


def rx(name: str, preset: str = "wide", *more: object) -> list[object]:
    return ["command", "rx", "--from", f"{name}.sigmf-meta", "--preset", preset, "--json", *more]


def ratios(pairs: list[list[Run]], key: str = "seconds") -> str:
    return spread([theirs[key] / ours[key] for theirs, ours in pairs])


def air_seconds(run: Run, preset: str = "wide") -> float:
    return run["printed"]["samples"] / otfs.Preset.named(preset).sample_rate


def reception(runs: list[Run], preset: str = "wide") -> str:
    speeds = spread([air_seconds(run, preset) / run["seconds"] for run in runs])
    report, memory = runs[0]["printed"], max(run["megabytes"] for run in runs)
    packets = f"{report['packets_ok']} packets, {report['packets_missed']} missed"
    return f"{speeds} times real time, {memory:.0f} MB, {packets}"


def against(label: str, pairs: list[list[Run]]) -> Rows:
    yield label, f"{ratios(pairs)} times the release; {ratios(pairs, 'whole')} with Python's start"
    yield "  the release", reception([theirs for theirs, _ in pairs])
    yield "  this tree", reception([ours for _, ours in pairs])


def qpsk(bench: Bench) -> Rows:
    bench.record("convolutional", "wide", 13)
    yield from against("wide, QPSK 1/2, 13 dB", bench.in_turn(rx("convolutional")))
    bench.record("ldpc", "wide", 13, "--fec", "ldpc")
    # The release cannot read LDPC, and is timed on the other code again.
    yield from against("the same with LDPC", bench.in_turn(rx("ldpc"), rx("convolutional")))
    probe = bench.folder / "lock_probe.so"
    subprocess.run(["c++", "-shared", "-fPIC", "-o", probe, HERE / "lock_probe.cc"], check=True)
    runs = [bench.run("lock_share", probe, *rx("ldpc")[1:]) for _ in range(bench.args.rounds)]
    yield "  Python's lock, of the CPU time", spread([run["lock_share"] for run in runs], ".1%")
    held = [run["lock_share"] * run["cpu"] / air_seconds(run) for run in runs]
    yield "  Python's lock, of the air time", spread(held, ".1%")


def qam(bench: Bench) -> Rows:
    bench.record("qam", "wide", 30, "--modulation", "64qam", "--code-rate", "3/4")
    yield from against("wide, 64-QAM 3/4, 30 dB", bench.in_turn(rx("qam")))
    rounds = range(bench.args.rounds)
    pairs = [[bench.run(*rx("qam", "wide", "--threads", n)) for n in (1, 2)] for _ in rounds]
    yield "  two threads, against one", f"{ratios(pairs)} times as fast"


def noise(bench: Bench) -> Rows:
    pairs = bench.in_turn(["idle", "wide"])
    cores = [statistics.median(pair[side]["cpu"] for pair in pairs) for side in (0, 1)]
    shares = spread([ours["cpu"] / theirs["cpu"] for theirs, ours in pairs])
    yield (
        "wide, CPU on noise alone",
        f"{shares} of the release's: {cores[1]:.2f} against {cores[0]:.2f} cores",
    )


def real_time(bench: Bench) -> Rows:
    def received(name: str, preset: str, *more: str) -> str:
        runs = [bench.run(*rx(name, preset, *more)) for _ in range(bench.args.rounds)]
        bench.forget()
        return reception(runs, preset)

    bench.record("two", "wide", 13, antennas=2)
    yield "wide, two antennas", received("two", "wide")
    bench.record("weak", "wide", TURBO_DB, "--fec", "ldpc")
    yield f"wide, turbo, {TURBO_DB} dB", received("weak", "wide", "--detector", "turbo")
    sender = bench.record("broad", "broad", 13)
    yield "broad, 13 dB", received("broad", "broad")
    yield "  sending", f"{bench.args.seconds / sender['cpu']:.2f} times real time on one core"


def latency(bench: Bench) -> Rows:
    frames = [bench.run("latency", "wide")["frames"] for _ in range(bench.args.rounds)]
    yield "wide, latency, 99th percentile", f"{spread(frames)} frames"


def equalize(bench: Bench) -> Rows:
    for case, label in (("eva", "EVA"), ("fractional", "fractional delays")):
        pairs = bench.in_turn(["equalize", case])
        milliseconds = statistics.median(1e3 * ours["seconds"] for _, ours in pairs)
        yield f"otfs.equalize, {label}", f"{ratios(pairs)} times the release, {milliseconds:.2f} ms"


def sweeps(bench: Bench) -> Rows:
    for line in (
        "per --preset wide --snr 9,13 --packets 500",
        "per --snr 9,13 --packets 200",
        "reproduce --frames 30 --largest-timed 256 --force",
    ):
        pairs = []
        for _ in range(bench.args.rounds):
            pairs.append([])
            for release in (True, False):
                with tempfile.TemporaryDirectory() as fresh:  # or it would resume
                    out = ["--out", fresh] * line.startswith("reproduce")
                    pairs[-1].append(bench.run("command", *line.split(), *out, release=release))
        yield f"otfs {line}", f"{ratios(pairs)} times the release"


PARTS: dict[str, Callable[[Bench], Rows]] = {
    part.__name__: part for part in (qpsk, qam, noise, real_time, latency, equalize, sweeps)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    sets = _native.instruction_sets()
    parser.add_argument("--instruction-set", choices=sets, default=sets[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=5, help="of air in a recording")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), args)
        print("{cpu}, {cores} cores, ".format(**machine.describe()) + args.instruction_set)
        for name in args.only:
            for label, figures in PARTS[name](bench):
                print(f"{label:<36} {figures}", flush=True)
            bench.forget()


if __name__ == "__main__":
    main()
