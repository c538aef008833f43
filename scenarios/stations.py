"""The paper's three validation stations, with the decay rate π/2 that its peaks imply."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("stall-cell"))
pair = run.case.pair
paper = vortexsim.theory.Paper(pair.circulation, pair.a, pair.b, pair.span, pair.core_radius)
labels = {"h": "$h$", "omega_y": r"$\int\;\Omega_y\,\mathrm{d}y$", "w": "$w$"}

plt.style.use("vortexsim.journal")
figure, panels = plt.subplots(1, 3, figsize=(9.6, 3.4))
for x, colour in zip((0.4, 0.6, 0.8), ("C0", "C1", "C2")):
    profile = run.profile(x, blur=run.case.sheet.smoothing / 6)
    printed = paper.saturated_fields(x, profile.z, decay=np.pi / 2)
    print(f"x = {x}: peak |h| {np.abs(profile.h).max():.3f}; the paper has {printed.h.max():.3f}")
    for axes, (name, label) in zip(panels, labels.items()):
        axes.plot(profile.z, getattr(profile, name), color=colour, label=f"$x_m$ = {x}")
        axes.plot(profile.z, getattr(printed, name), "--", color=colour, lw=1)
        axes.set(xlabel="$z$", ylabel=label, xmargin=0)
axes.plot([], [], "k--", lw=1, label="paper, as printed")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
Path("results").mkdir(exist_ok=True)
figure.savefig("results/stations.png")
