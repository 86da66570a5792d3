# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's channel and timing, against closed forms, on a simulated clock."""

import numpy as np
import pytest
from gnuradio import otfs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from virtual_support import (
    CLEAN,
    FREQUENCY,
    PATH_GAIN,
    RATE,
    Air,
    band_noise,
    pitch,
    power_db,
    tone,
)

MIDDLE = slice(5_000, 15_000)  # of a tone of 20 ms


@pytest.fixture
def air(tmp_path):
    yield (air := Air(tmp_path))
    air.close()


def hear(air, samples, sender=None, seconds=0.028, **receiver):
    sender = sender or air.sender()
    return air.run(air.receiver(**receiver), seconds, (sender, samples))


def test_the_noise_is_white_gaussian_and_apart_at_each_antenna(air):
    first, second = air.run(air.receiver("snr=20", antennas=2), 0.3)
    # -22 dBFS, less the SNR, in twice the symbol rate.
    assert power_db(first) == pytest.approx(-22 - 20 + 3.01, abs=0.05)
    assert abs(stats.kurtosis(first.real)) < 0.06
    spectra = np.fft.fft([first, second], 1 << 20) / np.linalg.norm(first)
    own, crossed = abs(np.fft.ifft(spectra * spectra[0].conj()))
    assert max(own[1:].max(), crossed.max()) < 0.012  # 3.7 / sqrt(n) is 0.007 for true noise


@pytest.mark.parametrize(
    ("sender", "receiver", "sender_gain", "expected"),
    [
        ("", "", 30, 30),
        ("", "snr=12", 30, 12),
        ("snr=12", "", 30, 12),
        ("snr=45", "", 30, 45),
        ("snr=12", "snr=-3", 30, -3),
        ("", "snr=12", 37, 19),
    ],
)
@pytest.mark.parametrize("rate", [RATE, 2.5 * RATE])
def test_the_snr_is_the_symbols_energy_over_the_noise_density(
    air, sender, receiver, sender_gain, expected, rate
):
    sending = air.sender(f"profile=awgn,{sender}", gain=sender_gain)
    heard = hear(air, tone(0, 0.1), sending, 0.08, options=f"ppm=0,{receiver}", rate=rate)[5000:]
    measured = abs(heard.mean()) ** 2 / (RATE / 2) / (heard.var() / rate)
    assert 10 * np.log10(measured) == pytest.approx(expected, abs=0.2)


def test_the_modem_finds_the_snr_that_otfs_pers_channel_gives_it(air):
    rate, sent = 3.84e6, otfs.transmit([bytes(1500), b"text " * 300] * 2)
    heard = hear(air, sent, air.sender(rate=rate), 0.06, options="snr=14,profile=awgn", rate=rate)
    still = otfs.Fading(otfs.Profile([0], [0], line_of_sight=True), speed_kmh=0)
    reference = otfs.ContinuousFading(still, rate, esn0_db=14).propagate(np.pad(sent, 5000))
    ours, theirs = ([p.snr_db for p in otfs.receive(each)] for each in (heard, reference))
    assert len(ours) == 4 and np.mean(ours) == pytest.approx(np.mean(theirs), abs=0.3)


def test_settings_change_while_it_runs(air):
    sender, listener = air.sender(), air.receiver()

    def then(change, value):
        change(value)
        start = listener.count
        return air.run(listener, 0.028, (sender, tone(1e3, 0.02)))[start:][MIDDLE]

    assert power_db(then(sender.set_gain, 24)) == pytest.approx(-28, abs=0.05)
    assert power_db(then(listener.receiver.set_gain, 40)) == pytest.approx(-18, abs=0.05)
    assert pitch(then(sender.set_frequency, FREQUENCY + 5e3)) == pytest.approx(6e3, abs=0.1)
    retuned = then(listener.receiver.set_frequency, FREQUENCY + 9e3)
    assert pitch(retuned) == pytest.approx(-3e3, abs=0.1)
    noisy = then(listener.receiver.set_snr_db, 20) / tone(-3e3, 0.01)
    assert power_db(noisy.mean()) - power_db(noisy - noisy.mean()) == pytest.approx(11, abs=0.3)


def test_both_converters_clip_and_a_nan_is_sent_as_zero(air):
    loud = hear(air, tone(1e3, 0.02), gain=60)[MIDDLE]
    assert abs(loud.real).max() == abs(loud.imag).max() == 1
    wild = np.repeat([5 - 0.5j, complex(np.nan, -np.inf)], 10_000)
    heard = hear(air, wild)
    assert heard[[5000, 15_000]] / PATH_GAIN == pytest.approx([1 - 0.5j, -1j], abs=2e-3)


def test_the_fading_has_unit_power_jakess_autocorrelation_and_independent_antennas(air):
    rate, doppler = 1e5, FREQUENCY * 900 / 3.6 / 299_792_458
    sender = air.sender(rate=rate)
    options = "snr=100,ppm=0,speed=900"
    heard = hear(air, tone(0, 4, rate), sender, 4, options=options, rate=rate, antennas=2)
    first, second = heard[:, 1000:-1000]
    assert power_db(first) == pytest.approx(-22, abs=0.3)
    lags = np.arange(0, 150, 5)
    measured = [np.vdot(first[:-200], first[lag : lag - 200]) for lag in lags]
    expected = special.j0(2 * np.pi * doppler * lags / rate)
    assert abs(measured / measured[0] - expected).max() < 0.05
    assert abs(np.vdot(first, second) / measured[0]) < 0.05
    spectrum = abs(np.fft.fft(first * np.hanning(len(first)))) ** 2
    beyond = abs(np.fft.fftfreq(len(first), 1 / rate)) > 1.01 * doppler
    assert spectrum[beyond].sum() < 1e-6 * spectrum.sum()


def test_the_echoes_are_the_profiles(air):
    rate, pulses = 1e7, np.tile(np.eye(1, 500)[0], 2000)
    options = "snr=100,ppm=0,speed=3000,profile=vehb"
    heard = hear(air, pulses, air.sender(rate=rate), 0.1, options=options, rate=rate)
    powers = np.mean(abs(heard[: len(heard) // 500 * 500].reshape(-1, 500)) ** 2, axis=0)
    # ITU-R M.1225, Vehicular B, whose strongest path is the second.
    powers = np.roll(powers, 3 - powers.argmax())[[0, 3, 89, 129, 171, 200]] / powers.max()
    assert 10 * np.log10(powers) == pytest.approx([-2.5, 0, -12.8, -10, -25.2, -16], abs=0.7)


@pytest.mark.parametrize(
    ("options", "carrier", "clock"),
    [("", 2400, 1), ("ppm=-20", -48e3, -20), ("ppm=20,cfo=500", 500, 20), ("sfo=150", 2400, 150)],
)
def test_the_crystal_moves_the_carrier_and_the_clock(air, options, carrier, clock):
    heard = hear(air, tone(2e5, 0.02), options=f"profile=awgn,snr=100,{options}")
    assert pitch(heard[MIDDLE]) == pytest.approx(carrier + 2e5 * (1 + 1e-6 * clock), abs=0.02)


@pytest.mark.parametrize("rate", [RATE, 0.37e6, 3.3e6])
@pytest.mark.parametrize("tuned", [0, 3e5, -7e5, 1.5e6, 5e7])
def test_a_tone_is_heard_where_the_tuning_puts_it_and_never_as_an_alias(air, rate, tuned):
    heard = hear(air, tone(1e5, 0.02), frequency=FREQUENCY + tuned, rate=rate)
    heard, expected = heard[round(0.005 * rate) : round(0.015 * rate)], 1e5 - tuned
    level = -22 + 10 * np.log10(RATE / rate)  # Es is set, and each end takes half its rate for R
    margin = rate / 2 - abs(expected)
    if margin > 0.15 * min(rate, RATE):
        assert pitch(heard, rate) == pytest.approx(expected, abs=0.1)
        steady = heard / tone(expected, 0.01, rate)
        assert power_db(steady) - power_db(steady - steady.mean()) > 60
        assert power_db(heard) == pytest.approx(level, abs=0.05)
    else:
        assert power_db(heard) < level + (-65 if margin < -0.15 * min(rate, RATE) else 0.1)


def test_senders_add_up_and_other_names_are_not_heard(air):
    senders = [air.sender(), air.sender(gain=24), air.sender(name="airs")]
    sends = [(sender, tone(hertz, 0.02)) for sender, hertz in zip(senders, (1e4, 2e4, 3e4))]
    lines = abs(np.fft.fft(air.run(air.receiver(), 0.028, *sends)[MIDDLE], norm="forward"))
    assert lines[[100, 200, 300]] / 10 ** (-22 / 20) == pytest.approx([1, 0.501, 0], abs=2e-3)


@pytest.mark.parametrize(
    ("own", "away", "packets"),
    [("node=a", 0, 0), ("node=a", 5e7, 1), ("node=a,leak=-30", 0, 1)],
)
def test_a_radio_is_deaf_while_it_sends_in_its_own_band(air, own, away, packets):
    rate, frame = 3.84e6, otfs.transmit([b"hello"])
    near, far = air.sender(own, FREQUENCY + away, rate), air.sender(rate=rate)
    listener = air.receiver("node=a", rate=rate)
    during = air.run(listener, 0.02, (far, frame), (near, 2.8 * band_noise(60_000)))
    assert len(list(otfs.receive(during))) == packets
    assert (np.mean(abs(during[5000:30_000].real) == 1) > 0.8) == (not packets)
    after = air.run(listener, 0.02, (far, frame))[len(during) :]
    assert [packet.data for packet in otfs.receive(after)] == [b"hello"]


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(0, 30_000), st.integers(300, 30_000)), min_size=1, max_size=4)
)
def test_timed_bursts_arrive_at_their_sample(tmp_path_factory, bursts):
    air = Air(tmp_path_factory.mktemp("air"))
    sender, listener, expected = air.sender(), air.receiver(), []
    for gap, length in bursts:
        at, burst = round(air.now * RATE) + 1 + gap, band_noise(length, gap)
        sender.begin_burst((at // 10**6, at % 10**6 / RATE))
        air.run(listener, (gap + length) / RATE + 0.008, (sender, burst))
        expected.append((listener.index_of(at / RATE), burst))
    rest = listener.samples
    for first, burst in expected:
        rest[first : first + len(burst)] -= PATH_GAIN * burst
    air.close()
    assert abs(rest).max() < 1e-4 and sender.counts["late"] == 0


def test_a_timed_burst_is_on_time_through_fading_after_a_long_drift(air):
    sender, listener = air.sender(), air.receiver("snr=100,profile=epa,speed=0,sfo=200,cfo=0")
    air.run(listener, 0.2, (sender, tone(0, 0.19)))  # which ends 38 samples early
    sender.begin_burst((1000, 0.53))
    heard = air.run(listener, 0.04, (sender, [1]))[listener.index_of(1000.52) :]
    assert abs(heard).argmax() == 10_000


def test_a_late_burst_is_dropped_whole_and_counted(air):
    sender, listener = air.sender(), air.receiver()
    sender.begin_burst((1000, air.now - 1000.001))
    assert sender.write(tone(0, 0.001).astype(np.complex64)) == 1000
    assert abs(air.run(listener, 0.02, (sender, tone(0, 0.01)))).max() < 1e-4
    assert abs(air.run(listener, 0.02, (sender, tone(0, 0.01)))).max() > 0.07
    assert sender.counts == {"samples": 10_000, "bursts": 1, "late": 1, "underflows": 0}


def test_a_sender_gets_no_further_ahead_than_its_queue(air):
    sender, samples = air.sender(), np.ones(100_000, np.complex64)
    assert sender.queue - 1 <= sender.write(samples) <= sender.queue == 0.02 * RATE
    assert sender.write(samples) == 0
    air.now += sender.wait_seconds
    assert sender.write(samples) == pytest.approx(sender.queue / 2, abs=3)


@pytest.mark.parametrize(("pause", "underflows"), [(0.1, 0), (0.3, 1)])
def test_a_burst_is_not_torn_by_a_short_pause_and_a_long_one_is_counted(air, pause, underflows):
    sender, listener, burst = air.sender(), air.receiver(), band_noise(4000)
    air.run(listener, 0.004)
    sender.write(burst[:2000])
    air.run(listener, pause)
    behind = air.now - listener.times[0][1] - listener.count / RATE
    assert behind < 0.002 if underflows else behind > 0.09
    heard = air.run(listener, 0.008, (sender, burst[2000:]))
    loud = np.flatnonzero(abs(heard) > 1e-3)
    assert (loud[-1] - loud[0] > 4000) == bool(underflows) == sender.counts["underflows"]
    assert np.sum(abs(heard / PATH_GAIN) ** 2) == pytest.approx(np.sum(abs(burst) ** 2), rel=1e-3)


def test_a_lagging_receiver_loses_nothing_until_it_overflows(air):
    sender, listener, burst = air.sender(), air.receiver(), band_noise(4000)
    air.run(listener, 0.004)
    sender.write(burst)
    sender.end_burst()
    air.now += 0.35
    assert abs(air.run(listener, 0.004)).max() > 0.03 and len(listener.times) == 1
    air.now += 0.45
    resumed = air.now
    air.run(listener, 0.004)
    assert listener.times[1][1] == pytest.approx(resumed, abs=2 / RATE)
    assert listener.receiver.counts["overflows"] == 1 == len(listener.times) - 1


@pytest.mark.parametrize(("rate", "length", "bursts"), [(3e7, 450_000, 11), (RATE, 2, 5000)])
def test_a_ring_that_is_overwritten_is_an_overflow(air, rate, length, bursts):
    sender, listener = air.sender(rate=rate), air.receiver()
    air.run(listener, 0.004)
    for _ in range(bursts):
        assert sender.write(np.ones(length, np.complex64)) == length
        sender.end_burst()
        air.now += length / rate + 1e-5
    air.run(listener, 0.008)
    assert listener.receiver.counts["overflows"] == 1


@pytest.mark.slow
def test_a_clock_offset_that_has_built_up_is_an_overflow(air):
    rate, seconds = 1e4, 260  # 200 ppm make 50 ms in 250 s
    sender, listener = air.sender(rate=rate), air.receiver("profile=awgn,cfo=0,sfo=-200", rate=rate)
    air.run(listener, seconds, (sender, np.ones(round(seconds * rate))), step=0.016)
    assert listener.receiver.counts["overflows"] == 1


def test_a_signal_is_unbroken_round_the_ring(air):
    rate = 1e5
    heard = hear(air, tone(1234, 1.5, rate), air.sender(rate=rate), 1.5, rate=rate)[100:149_000]
    steady = heard / tone(1234, 1.5, rate)[: len(heard)]
    assert abs(steady - steady.mean()).max() < 1e-3


def test_a_new_sender_is_heard_from_its_first_sample_and_forgotten_after_its_last(air):
    listener, burst = air.receiver(CLEAN), band_noise(4000)
    air.run(listener, 0.012)
    sender = air.sender()
    air.now -= 0.06  # it sends as soon as it is made
    air.run(listener, 0.044, (sender, burst))
    (file,) = air.folder.glob("*/*.ring")
    file.unlink()
    assert listener.receiver.counts["senders"] == 1
    heard = air.run(listener, 0.2)
    assert np.sum(abs(heard / PATH_GAIN) ** 2) == pytest.approx(np.sum(abs(burst) ** 2), rel=1e-3)
    assert listener.receiver.counts["senders"] == 0


def test_a_receiver_that_starts_just_after_a_sender_misses_nothing(air):
    sender, listener, burst = air.sender(), air.receiver(), band_noise(4000)
    air.now += 0.5
    sender.write(burst)
    sender.end_burst()
    air.now += 0.05
    heard = air.run(listener, 0.004)
    assert np.sum(abs(heard / PATH_GAIN) ** 2) == pytest.approx(np.sum(abs(burst) ** 2), rel=1e-3)
