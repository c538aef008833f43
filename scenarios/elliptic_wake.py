"""The wake of an elliptically loaded wing rolls up at its tips."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("elliptic-wake"))
x, y, _ = run.frame().sheets[0][-1, 0]
print(f"at t = {run.times[-1]:g} the tip is at ({x:.4f}, {y:.4f})")
vortexsim.plot(run, "results/elliptic_wake.png")
