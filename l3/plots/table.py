"""The sheets of a table."""

import numpy as np

from l3.plots.sheets import Sheet, of_frame, of_taps, spread
from l3.specs import Output
from l3.table.table import Table
from l3.util.arrays import Array

_BANDS, _CLASSES, _FEATURES, _OUTPUTS = 4, 12, 24, 3


def sheets(table: Table, output: Output, view: str, mosaic: Array) -> list[Sheet]:
    """One of `VIEWS`, for the first phase of the tile. `mosaic` is normalised."""
    edges = [f"{100 * edge:.2g}" for edge in table.contexts.band_edges]
    levels = [f"{low} to {high}%" for low, high in zip(["0", *edges], [*edges, "100"], strict=True)]
    if view == "filters":
        bands, classes = spread(len(levels), _BANDS), spread(table.gate.classes, _CLASSES)
        filters = table.filters[table.index[0][np.ix_(bands, classes)].ravel(), 0]
        return [
            of_taps(
                f"Filters of output {output.channels[own]}: level down, class across",
                filters[:, own],
                [f"class {number}" for number in classes],
                [levels[band] for band in bands],
            )
            for own in spread(len(output.channels), _OUTPUTS)
        ]
    if view == "gates":
        if table.gate.classes == 1:
            return []
        features, scores = table.gate.features[0], table.gate.scores[0, :, :-1]
        shown = spread(len(features), _FEATURES)
        votes = scores.T - scores.T.mean(axis=1, keepdims=True)
        return [
            of_taps(
                "Features, whose sizes choose the class", features[shown], [f"feature {n}" for n in shown]
            ),
            Sheet(
                "Votes: features down, classes across", [votes], [""], "signed", "weight, less the row's mean"
            ),
        ]
    contexts, chosen = np.moveaxis(table.classes(mosaic), 2, 0)
    return [
        of_frame(mosaic),
        Sheet("Level bands", [contexts % len(levels)], [""], "ordered", "level", ticks=levels),
        Sheet(
            f"Classes: {len(np.unique(chosen))} of {table.gate.classes}", [chosen], [""], "classes", "class"
        ),
    ]
