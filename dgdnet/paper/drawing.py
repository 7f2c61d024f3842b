"""A figure as a PNG."""

from pathlib import Path

import matplotlib.figure

from dgdnet.paper.experiment import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")


def save(figure: Figure, path: Path) -> None:
    count = len(figure.panels)
    canvas = matplotlib.figure.Figure(figsize=(7 if count == 1 else 10, 3.9), layout="constrained")
    canvas.suptitle(figure.title)
    for axes, panel in zip(canvas.subplots(1, count, squeeze=False)[0], figure.panels, strict=True):
        for curve, colour in zip(panel.curves, COLOURS, strict=False):
            marker = None if panel.logarithmic else "."
            axes.plot(curve.x, curve.y, label=curve.label, color=colour, linewidth=1.3, marker=marker)
        axes.set(xlabel="round", ylabel=panel.y_label, yscale="log" if panel.logarithmic else "linear")
        axes.set_title(panel.title, fontsize="medium")
        axes.locator_params(axis="x", nbins=6, integer=True)
        axes.grid(color="0.9")
        if panel.logarithmic:
            axes.legend(fontsize="small")
        else:  # swinging curves leave no free corner
            axes.margins(y=0.2)
            axes.legend(
                fontsize="small", loc="upper center", ncols=len(panel.curves), columnspacing=0.6, handlelength=1
            )
    canvas.savefig(path, dpi=90)
