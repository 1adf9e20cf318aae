"""Zone maps: the data for the page's interactive map, and static maps for print."""

import math
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline

from flagfall.report import plots, words
from flagfall.report.blocks import Layer, Map
from flagfall.report.clock import running
from flagfall.report.colours import NO_RESULT, Classes, classify
from flagfall.report.shapes import Outlines

MOST_STILLS = 6


@dataclass(frozen=True)
class Still:
    """A static map of one layer at one time, for print and for viewers without scripts."""

    title: str
    layer: Layer
    classes: Classes
    fills: dict[str, str]


def payload(zone_map: Map, zones: list[str]) -> list[dict[str, Any]]:
    """For each layer, a view for every hour, with the values in the order of ``zones``. All hours share one scale."""
    layers = []
    for layer in zone_map.layers:
        frame = _values(layer)
        whole = classify(frame.filter(pl.col("hour").is_null())["value"], layer.change, layer.rise_is_loss)
        hourly = classify(frame.filter(pl.col("hour").is_not_null())["value"], layer.change, layer.rise_is_loss)
        by_hour: dict[int | None, dict[str, float]] = {}
        for zone, hour, value in frame.rows():
            by_hour.setdefault(hour, {})[zone] = float(f"{value:.5g}")
        views = [{"hour": hour, "values": [values.get(zone) for zone in zones]} for hour, values in by_hour.items()]
        described = {"choice": layer.choice, "unit": layer.unit, "reading": layer.reading, "change": layer.change}
        layers.append({**described, "whole": vars(whole), "hourly": vars(hourly), "views": views})
    return layers


def stills(zone_map: Map) -> list[Still]:
    """The first layer under each option of the first menu, over the whole window or else in its first hour."""
    firsts: dict[tuple[str, ...], Layer] = {}
    for layer in zone_map.layers:
        firsts.setdefault(layer.choice[:1], layer)
    return [_still(layer) for layer in list(firsts.values())[:MOST_STILLS]]


def save_map(zone_map: Map, outlines: Outlines, path: Path, stamp: str = "") -> None:
    views = stills(zone_map)
    columns = min(2, len(views))
    rows = math.ceil(len(views) / columns)
    with plots.house_style():
        map_in = min(max(3.1 * outlines.height / outlines.width, 1.7), 3.6)
        height = rows * (map_in + 0.75) + 0.2
        canvas = Canvas(figsize=(4.8 * columns, height))
        canvas.subplots_adjust(left=0.1 / 4.8 / columns, right=1 - 1.6 / 4.8 / columns, wspace=1.7 / 3.1)
        canvas.subplots_adjust(top=1 - 0.65 / height, bottom=0.3 / height, hspace=0.75 / map_in)
        for index, still in enumerate(views):
            axes = canvas.add_subplot(rows, columns, index + 1, aspect="equal", anchor="NW")
            for zone, rings in outlines.rings.items():
                outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
                axes.add_artist(PathPatch(outline, fc=still.fills.get(zone, NO_RESULT), ec=plots.MUTED, lw=0.3))
            axes.set(xlim=(-5, outlines.width + 5), ylim=(outlines.height + 5, -5))
            axes.set_axis_off()
            title = f"{textwrap.fill(still.title, 60)}\n{words.capital(still.layer.unit)}"
            axes.set_title(title, loc="left", size=plots.FONT_PT)
            keys = list(zip(still.classes.colours, still.classes.labels, strict=True))
            if set(outlines.rings) - set(still.fills):
                keys.append((NO_RESULT, "no result"))
            handles, labels = [Patch(color=colour) for colour, _ in keys], [label for _, label in keys]
            axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
        plots.save_canvas(canvas, path, stamp)


def _values(layer: Layer) -> pl.DataFrame:
    frame = layer.frame.select("zone", pl.col("hour").cast(pl.Int64), pl.col("value").cast(pl.Float64))
    hours = pl.Series("hour", running(frame["hour"].cast(pl.Float64).to_numpy()), nan_to_null=True).cast(pl.Int64)
    return frame.with_columns(hours).filter(pl.col("value").is_finite()).sort("hour", "zone")


def _still(layer: Layer) -> Still:
    frame = _values(layer)
    hour = frame["hour"][0] if frame.height else None
    frame = frame.filter(pl.col("hour").eq_missing(hour))
    classes = classify(frame["value"], layer.change, layer.rise_is_loss)
    title = " · ".join([*layer.choice, *([] if hour is None else [words.clock(hour)])])
    return Still(title, layer, classes, {zone: classes.colour(value) for zone, _, value in frame.rows()})
