"""Hasimoto's soliton keeps its shape under local induction."""

import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("soliton"))
x, y, z = run.frame().filaments[0].T
print(f"speed {np.average(z, weights=x**2 + y**2) / run.times[-1]:.5f}; twice the torsion is 3")
vortexsim.plot(run, "results/soliton.png")
