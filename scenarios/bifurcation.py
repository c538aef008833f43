"""Steady states of the held pair: bent and straight states cross at the onset."""

import vortexsim

branch = vortexsim.branch(vortexsim.load_case("held-pair"), "model.relaxation", 0.0, 2.5)
print(f"{len(branch.values)} states, {branch.stable.sum()} of them stable; ends: {branch.ends}")
vortexsim.plot(branch, "results/bifurcation.png", title="Steady states of the held pair")
