"""Without relaxation the stall cell passes the paper's amplitude and goes on growing."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("stall-cell-inviscid"))
rate, summary = run.diagnostics["amplitude_rate"][-1], run.summary
print(f"at t = {summary['t_end']:g}, A = {summary['A_end']:.3f} and dA/dt = {rate:.3f}")
print(f"the paper's A_sat is {summary['paper']['A_sat']:.3f}")
vortexsim.plot(run, "results/stall_cell_inviscid.png")
