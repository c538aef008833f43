"""Two rings pass through each other in turn, and keep their energy."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("leapfrog"))
for name, drift in run.summary["drift"].items():
    print(f"{name} drifts by {drift:.1e}")
vortexsim.plot(run, "results/leapfrog.png")
