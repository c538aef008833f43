"""Without relaxation the stall cell passes the paper's amplitude, and its sheet rolls up."""

import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("stall-cell-inviscid"))
summary, rows = run.summary, run.frame().sheets[0]
longest = np.linalg.norm(np.diff(rows, axis=1), axis=-1).sum(axis=1).max() / run.case.pair.span
print(f"at t = {summary['t_end']:g}, A = {summary['A_end']:.2f}")
print(f"the paper's A_sat is {summary['paper']['A_sat']:g}")
print(f"the longest row is {longest:.1f} spans long, on {rows.shape[1]} nodes")
vortexsim.plot(run, "results/stall_cell_inviscid.png")
