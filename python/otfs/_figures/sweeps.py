# SPDX-License-Identifier: GPL-3.0-or-later
"""otfs.plot: one figure from the results of any number of sweeps."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._sensing.scene import Scene
from .._sim.sweep import Files
from .._support import checks
from . import naming, page, sensing_choices, wording
from .complexity import complexity_figure
from .curves import (
    QUANTITIES,
    SENSING_QUANTITIES,
    Curve,
    curves_of,
    has_quantity,
    settings_of,
    swept_keys,
)
from .legends import add_legends
from .reading import OneResult, Source, is_complexity, is_of_sensing, is_of_waveforms, read
from .scene import draw_scene
from .sensing_panel import draw_sensing_panel
from .styles import grouped_styles
from .sweep_panel import StyledCurve, draw_panel
from .waveform_results import waveforms_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CURVES = 100  # in a panel; their legend alone is then a page long
_READABLE_CURVES = 20
_GROUPS = ("waveform", "estimator", "detector")  # the first that differs groups the styles


def plot(
    results: OneResult | Iterable[OneResult] | Scene,
    out: Files = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    group: str | None = None,
    bands: bool = False,
    labels: str | Sequence[str] | None = None,
    title: str | None = None,
    width: float | None = None,
) -> Figure:
    """Draw the curves of one or several sweeps together, and return the Matplotlib figure.

    The legend names each curve by the settings in which it differs from the others. A point with
    no errors is drawn at the upper end of its confidence interval, with an arrow down.

    Args:
        results: what ber(), sensing_sweep() or measure_waveform() returns, or a result file, or a
            list of those. A Scene from sense() is drawn as its map and its targets.
        out: .pdf, .png, .svg or .eps files to write, or overwrite. Fonts are embedded as
            TrueType, also by the figure's own savefig().
        x: "snr_db", the key that a sweep went over, or a parameter in which the results differ.
            The default is the swept key if there is one, and else the SNR.
        y: "ber", "fer" (frames or packets in error) or "nmse". Of a sensing sweep: "range",
            "speed", "pd", "false_per_map" or "roc". A list gives a panel for each.
        group: the setting whose curves share a colour and a marker. The default is the first of
            "waveform", "estimator" and "detector" in which they differ.
        bands: shade the 95% confidence intervals.
        labels: a name for each result, in the place of the parameters in which they differ.
        title: by default the settings that the curves share; "" for none.
        width: in inches; by default 3.5, a journal's column, for each panel.
    """
    names = [out] if isinstance(out, (str, os.PathLike)) else list(out or ())
    for name in names:
        page.check_name(Path(name), force=True)
    sources = [] if isinstance(results, Scene) else _labelled(read(results), labels)
    if isinstance(results, Scene):
        if any((x, y, group, bands, labels)):
            raise ValueError(
                "a scene has no curves: draw it with no choice but the title and the width"
            )
        picture = draw_scene(results, title=str(title or ""), width=width)
    elif complexity := [source for source in sources if is_complexity(source.results)]:
        if len(sources) > 1 or any((x, y, group, bands, labels, title)):
            raise ValueError(
                f"{complexity[0].name} holds the receiver's cost, and no error rates: draw it "
                "alone, with no choice but the width"
            )
        picture = complexity_figure(sources[0], page.checked_width(width, 2))
    elif waveforms := [source for source in sources if is_of_waveforms(source.results)]:
        if len(waveforms) < len(sources) or any((x, y, group, bands, width)):
            raise ValueError(
                f"{waveforms[0].name} holds a PAPR and a spectrum, and no error rates: draw it "
                "only with others like it, and with no choice but the labels and the title"
            )
        picture = waveforms_figure(sources, title)
    else:
        quantities = _quantities(sources, y)
        count = len(quantities)
        width = page.checked_width(width, count)
        # A wide panel keeps the usual shape, and a narrow one the usual height.
        picture = page.figure(width, page.PANEL_INCHES * max(1, width / count / page.COLUMN_INCHES))
        panels = dict(zip(quantities, page.panels(picture, count)))
        _draw(panels, sources, x, group, title, bands=bands)
        add_legends(picture)
    for name in names:
        page.save(picture, Path(name), force=True)
    return picture


def draw_sweeps(axes: Any, results: OneResult | Iterable[OneResult], *, bands: bool) -> None:
    """Draw the BER as plot() does, in a panel of a larger figure, and without the legend."""
    _draw({"ber": axes}, read(results), bands=bands)


class _Panel(NamedTuple):
    """What is drawn of one quantity."""

    x: str  # the setting along its axis
    curves: list[Curve]
    keys: list[str]  # the settings that tell those apart


def _draw(
    axes_of: dict[str, Any],
    sources: list[Source],
    x: str | None = None,
    group: str | None = None,
    title: str | None = None,
    *,
    bands: bool,
) -> None:
    """Draw each quantity in its axes, without the legends. The other arguments are as for plot().

    The styles are chosen for all panels together, so that a curve looks the same in each.
    """
    panels = [_panel(sources, x, y) for y in axes_of]
    group = None if group is None else _setting("group", group, sources)
    all_curves = [curve for panel in panels for curve in panel.curves]
    all_keys = list(dict.fromkeys(key for panel in panels for key in panel.keys))
    styles = iter(_styles(all_curves, all_keys, group))
    for (y, axes), (along, curves, keys) in zip(axes_of.items(), panels):
        styled = list(map(StyledCurve, curves, naming.names_of(curves, keys), styles))
        if y in SENSING_QUANTITIES:
            draw_sensing_panel(axes, styled, along, y, bands=bands)
        else:
            draw_panel(axes, styled, along, bands=bands)
        page.set_title(axes, naming.title_of(curves, keys) if title is None else str(title))


def _panel(sources: list[Source], x: str | None, y: str) -> _Panel:
    """Return the curves of the quantity `y`, against `x` or else the default setting."""
    x = None if x is None else _setting("x", x, sources)
    if y in SENSING_QUANTITIES:
        sources, x = sensing_choices.points_and_x(sources, x, y)
    x = x or _default_x(sources, y)
    curves = curves_of(sources, x, y)
    if len(curves) > MAX_CURVES:
        raise ValueError(
            f"{y} against {x} makes {len(curves)} curves, and the limit is {MAX_CURVES}: draw "
            "fewer results, or against another setting"
        )
    swept = {key for source in sources for key in swept_keys(source)}
    return _Panel(x, curves, naming.telling_keys(curves, swept))


def _setting(name: str, key: Any, sources: list[Source]) -> str:
    """Return the key of the setting that an argument names, which may leave out the unit."""
    if not isinstance(key, str):
        raise ValueError(f"{name}={key!r} is not the name of a setting: give text, like 'snr_db'")
    known = {own for each in sources for own in (*each.results["parameters"], *swept_keys(each))}
    return "snr_db" if key.lower() in ("snr", "snr_db") else wording.with_unit(key, known)


def _labelled(sources: list[Source], labels: str | Sequence[str] | None) -> list[Source]:
    """Return the results with the user's labels, of which there must be one for each, or None."""
    if labels is None:
        return sources
    listed = (
        list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
    )
    if len(listed) != len(sources):
        raise ValueError(
            f"the labels are {len(listed)}, and the results {len(sources)}: give one label for each"
        )
    return [source._replace(label=str(label)) for source, label in zip(sources, listed)]


def _quantities(sources: list[Source], y: str | Sequence[str] | None) -> list[str]:
    """Return the quantity of each panel. Every result must have them all."""
    offered = [[name for name in QUANTITIES if has_quantity(each, name)] for each in sources]
    for source, names in zip(sources, offered):
        if not names:
            raise ValueError(f"{source.name} has no measured point yet: run its sweep further")
    if not y and all(is_of_sensing(source.results) for source in sources):
        usual = sensing_choices.usual_quantities(sources)
        y = [name for name in usual if all(name in names for names in offered)]
    if not y:
        of_nmse = all("measure" not in source.results["parameters"] for source in sources)
        preferred = ["nmse"] * of_nmse + ["ber", "fer", "nmse"]
        y = next((name for name in preferred if all(name in names for names in offered)), "ber")
    asked = [y] if isinstance(y, str) else y
    quantities = [checks.choice("y", "nmse" if q == "nmse_db" else q, QUANTITIES) for q in asked]
    for quantity in quantities:
        for source, names in zip(sources, offered):
            if quantity not in names:
                why = " (only an estimated channel has one)" if quantity == "nmse" else ""
                raise ValueError(
                    f"{source.name} has no {quantity}{why}: leave it out, or draw "
                    + " or ".join(name for name in names if name != "per")
                )
    return list(dict.fromkeys(quantities))


def _default_x(sources: list[Source], y: str) -> str:
    """Return the swept key if all the results have it and it suits them, and else "snr_db"."""
    swept = {key for source in sources for key in swept_keys(source)[:1]}
    if len(swept) != 1:
        return "snr_db"
    (key,) = swept
    if not all(key in settings_of(each, each.results["points"][0]) for each in sources):
        return "snr_db"
    curves = curves_of(sources, key, y)
    unreadable = len(curves) > _READABLE_CURVES or all(len(curve.points) == 1 for curve in curves)
    unreadable |= key == "streams"  # there is nothing between one and two for a line to show
    return "snr_db" if unreadable and len(curves_of(sources, "snr_db", y)) < len(curves) else key


def _styles(curves: list[Curve], keys: list[str], group: str | None) -> list[dict[str, Any]]:
    """Return each curve's style: its `group` gives the colour, and its other `keys` the dashes."""

    def values(key: str) -> list[str]:
        return [repr(curve.settings.get(key)) for curve in curves]

    if group is None:
        # The capacity, which has no waveform, does not make the waveforms differ.
        differing = (key for key in (*_GROUPS, *keys) if len(set(values(key)) - {"None"}) > 1)
        group = next(differing, "source")
    elif not any(group in curve.settings for curve in curves):
        choices = dict.fromkeys(key for key in (*keys, *_GROUPS) if key in curves[0].settings)
        raise ValueError(f"the curves have no {group} to group by: use one of {', '.join(choices)}")
    variants = zip(*(values(key) for key in keys if key != group), [None] * len(curves))
    return grouped_styles(list(zip(values(group), variants)))
