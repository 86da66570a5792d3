# SPDX-License-Identifier: GPL-3.0-or-later
"""The types of a result file's fields, and how to get them back after other programs.

Spreadsheets, jq and MATLAB have one type of number, so they write 15000.0 as 15000, or 20 as 20.0.
MATLAB also writes a list of one as its item, and null as []. A field's name says what it was.
"""

import reprlib
from typing import Any

_WHOLE = """version frames frame_errors bits bit_errors squared_bit_errors packets packet_errors
    runs run_errors squared_packet_errors M N guard taps max_errors seed packet_bytes antennas
    count max_delay antenna_lag_frames distinct_channels streams"""
_REAL = """snr_db ber ber_low ber_high fer fer_low fer_high per per_low per_high subcarrier_spacing
    speed_kmh carrier_hz symbol_rate carrier_offset_hz clock_offset_ppm dc_dbc iq_gain_db
    iq_phase_deg linewidth_hz nmse_db error_energy channel_energy pilot_boost_db correlation
    delays_ns powers_db gains delays dopplers leak_dbc back_off_db step_db step_seconds tones_hz
    tone_dbc tone_drift_hz_s burst_dbc burst_seconds burst_duty max_doppler doppler_shift_hz
    doppler_rate_hz_s tx_correlation"""
_BOOLEAN = "complete line_of_sight fractional_doppler fractional_delay continuous"
# Only a sensing sweep has these. In any other, they may be a user's own settings or columns.
_SENSING_WHOLE = "trials detections false_targets"
_SENSING_REAL = """max_range_m max_speed_m_s leak_db range_rmse_m range_rmse_m_low range_rmse_m_high
    range_bound_m speed_rmse_m_s speed_rmse_m_s_low speed_rmse_m_s_high speed_bound_m_s pd pd_low
    pd_high pd_theory false_per_map false_per_map_low false_per_map_high threshold_db
    range_squares range_fourth_powers speed_squares speed_fourth_powers range_bound_squares
    speed_bound_squares threshold_sum"""
_SENSING_BOOLEAN = "remove_clutter"

Types = dict[str, type]  # by a field's name


def _types(whole: str, real: str, boolean: str) -> Types:
    kinds = (int, whole), (float, real), (bool, boolean)
    return {name: kind for kind, names in kinds for name in names.split()}


_TYPES = _types(_WHOLE, _REAL, _BOOLEAN)
_SENSING_TYPES = _TYPES | _types(_SENSING_WHOLE, _SENSING_REAL, _SENSING_BOOLEAN)
# The parameters that are lists.
_LISTS = """snr_db waveforms detectors estimators detector_code detector_objects estimator_code
    waveform_code delays_ns powers_db gains delays
    dopplers tones_hz"""
_LARGEST = 1e100  # of a number: far above any count, and its square is still a float
_LARGEST_EXACT = 2**53  # every float from here on is whole
# What a message calls each type.
_KINDS = {
    int: "a whole number, 0 or more",
    float: "a finite number",
    bool: "true or false",
    str: "text",
    list: "a list",
    dict: "an object",
}


def types_of(measure: Any) -> Types:
    """Return the types of the fields in a sweep that has this parameter "measure"."""
    return _SENSING_TYPES if measure == "sensing" else _TYPES


def _converted(value: Any, kind: type | None) -> Any:
    """Return the value as that type if this loses nothing, or else as it is."""
    if type(value) not in (int, float) or not abs(value) < _LARGEST:
        return value
    exact = kind in (int, float, bool) and kind(value) == value
    return kind(value) if kind and exact else value


def plain_value(name: str, value: Any) -> Any:
    """Return a swept value in the one type that a file gives it: its name's, or else int if it is
    whole. So 30 and 30.0 make the same file."""
    is_whole = type(value) is float and abs(value) < _LARGEST_EXACT and value.is_integer()
    return _converted(int(value) if is_whole else value, _TYPES.get(name))


def checked(value: Any, kind: type, place: str) -> Any:
    """Return the value as that type, or raise a ValueError that names its place in the file."""
    value = _converted(value, kind)
    least = 0 if kind is int else -_LARGEST
    out_of_range = isinstance(value, (int, float)) and not least <= value < _LARGEST
    if out_of_range or type(value) is not kind:
        raise ValueError(f"{place} is {reprlib.repr(value)}, and should be {_KINDS[kind]}")
    return value


def field(record: dict[str, Any], name: str, kind: type, prefix: str = "") -> Any:
    """Return a field that must be there. `prefix` is the record's place, like "points[2]."."""
    if name not in record:
        raise ValueError(f"{prefix}{name} is missing")
    return checked(record[name], kind, prefix + name)


def parameter(name: str, value: Any, types: Types) -> Any:
    """Return a parameter with the type that a sweep gives it."""

    def restored(item: Any) -> Any:
        if isinstance(item, list):
            return [restored(element) for element in item]
        return _converted(item, types.get(name))

    if name.startswith("over_"):  # result_over.py restores those
        return value
    if name in _LISTS.split():
        return restored(value if isinstance(value, list) else [value])
    return None if value == [] else restored(value)
