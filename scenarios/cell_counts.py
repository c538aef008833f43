"""The stable counts of cells on rectangular wings, beside measured spacings. It is slow."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vortexsim

ASPECT_RATIOS, ANGLES = (3, 6, 9, 12), (17, 19, 21)
# Measured wavelengths in chords, as the review in [Mishra] gives them. Nothing is fitted to these.
USUAL, ON_THICK_SECTIONS = (1, 2), 2

counts = {}
for ratio in ASPECT_RATIOS:
    for angle in ANGLES:
        case = vortexsim.load_case("rectangular-wing", {"wing.span": ratio, "wing.angle": angle})
        states = vortexsim.steady_states(case, seeds=2)
        counts[ratio, angle] = sorted({round(state.cells) for state in states if state.stable})
        print(f"aspect ratio {ratio} at {angle}°: {counts[ratio, angle]}", flush=True)

plt.style.use("vortexsim.journal")
figure, panels = plt.subplots(1, len(ANGLES), figsize=(9.6, 4), sharey=True)
ends = np.array([2, 13])
for axes, letter, angle in zip(panels, "abc", ANGLES):
    measured = "measured: a cell in 1 to 2 chords"
    axes.fill_between(ends, ends / USUAL[1], ends / USUAL[0], color="0.88", label=measured)
    axes.plot(ends, ends / ON_THICK_SECTIONS, "k--", lw=1, label="2 chords, on thick sections")
    found = [(ratio, count) for ratio in ASPECT_RATIOS for count in counts[ratio, angle]]
    axes.plot(*np.transpose(found), "o", label="stable in the model")
    axes.set(title=f"({letter}) α = {angle}°", xlabel="aspect ratio", xticks=ASPECT_RATIOS)
    axes.set(xlim=ends, ylim=(-0.3, 9.5), yticks=range(10))
panels[0].set_ylabel("count of cells")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
Path("results").mkdir(exist_ok=True)
figure.savefig("results/cell_counts.png")
