"""Verdicts over span/b and relaxation. It is slow, and goes on if interrupted."""

import collections

import matplotlib.pyplot as plt
import numpy as np

import vortexsim

CASES = {
    "(a) Pair": ("held-pair", 0.0),
    "(b) Pair, $a = b/2$": ("held-pair", 0.15),
    "(c) Pair and sheet": ("stall-cell", 0.0),
}
# A verdict needs fewer digits than an amplitude. A sheet that never settles takes ever more steps,
# and is left undecided when they run out.
ROUGH = {"numerics.tolerance": 1e-3, "numerics.shape_tolerance": 3e-5, "numerics.max_steps": 600}
SETTINGS = {
    "held-pair": {"time.end": 150.0, "numerics.tolerance": 1e-5},
    "stall-cell": {"time.end": 150.0} | ROUGH,
}
MARKS = {
    "saturates": "C0o", "oscillates": "C3D", "contact": "C1x",
    "decays": "C5_", "undecided": "k.", "unresolved": "C4+",
}  # fmt: skip
ratios, relaxations = np.arange(1.5, 5.1, 0.5), np.arange(0, 1.81, 0.3)

plt.style.use("vortexsim.journal")
figure, panels = plt.subplots(1, 3, figsize=(9.6, 3.6), sharey=True)
handles = {}
for axes, (title, (name, a)) in zip(panels, CASES.items()):
    case = vortexsim.load_case(name, {"pair.a": a} | SETTINGS[name])
    grid = {"pair.span": case.pair.b * ratios, "model.relaxation": relaxations}
    verdicts = vortexsim.sweep(case, grid, f"results/regime-map/{name}-{a}").verdicts
    print(title, dict(collections.Counter(verdicts.flat)))
    for verdict, mark in MARKS.items():
        across, up = np.nonzero(verdicts == verdict)
        if len(across):
            (handles[verdict],) = axes.plot(ratios[across], relaxations[up], mark, ms=8, mew=1.8)
    axes.set(title=title, xlabel="span/$b$")
panels[0].set(ylabel="relaxation", yticks=relaxations)
figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
figure.savefig("results/regime_map.png")
