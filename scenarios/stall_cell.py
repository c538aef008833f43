"""The pinned pair and its sheet saturate, at about half the paper's amplitude."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("stall-cell"))
for name in ("growth_rate", "A_sat"):
    print(f"{name}: {run.summary[name]:.4f}; the paper has {run.summary['paper'][name]:.4f}")
vortexsim.plot(run, "results/stall_cell.png")
