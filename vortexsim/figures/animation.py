"""A run as an animated GIF."""

from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter

from vortexsim.figures import style, vortices
from vortexsim.runs import folders, outlines
from vortexsim.runs.run import Run

MOST_FRAMES = 120


def animate(run: Run, path: Path) -> None:
    picks = np.unique(np.linspace(0, len(run.times) - 1, MOST_FRAMES).round().astype(int))
    # Reconnection may have removed every filament by the last frame.
    picks = picks[run.diagnostics["vorticity"][picks] > 0] if run.frame().is_empty else picks
    boxes = np.array([outlines.bounds([run.frame(k)]) for k in picks])
    box, writer = np.stack([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]), PillowWriter(fps=12)
    with style.figure(6.4, 4.8, run.title) as figure, folders.replacing(path) as scratch:
        axes = vortices.new_axes(figure, 111, run.frame(0))
        with writer.saving(figure, scratch, dpi=90):
            for k in picks:
                axes.clear()
                vortices.draw(axes, [run.frame(k)], box, key=False)
                axes.set_title(f"$t$ = {run.times[k]:.4g}")
                writer.grab_frame()
                figure.set_layout_engine("none")
