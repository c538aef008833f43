"""An elliptic wing's wake rolls up into tip vortices, and leaves its lift near Prandtl's."""

import numpy as np

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("elliptic-wing"))
wing = run.case.wing
aspect = 4 * wing.span / np.pi
prandtl = 2 * np.pi * np.radians(wing.angle) / (1 + 2 / aspect)
print(f"lift coefficient {run.summary['lift_coefficient']:.4f}; Prandtl's is {prandtl:.4f}")
vortexsim.plot(run, "results/elliptic_wing.png")
