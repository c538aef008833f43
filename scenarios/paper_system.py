"""The paper's equations with nothing added: the pair bows, passes A_sat, and its cores touch."""

import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("paper-system"))
summary, amplitudes = run.summary, run.diagnostics["amplitude"]
limit = summary["paper"]["A_sat"]
print(
    f"A passes the paper's A_sat, {limit:g}, at t = {np.interp(limit, amplitudes, run.times):.2f}"
)
print(f"{summary['message']}, with A = {summary['A_end']:.3f}")
vortexsim.plot(run, "results/paper_system.png")
