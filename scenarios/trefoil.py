"""A trefoil knot travels and turns, and its strands draw together."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("trefoil"))
first, last = run.diagnostics["least_distance"][[0, -1]]
print(f"the least distance goes from {first:.3f} to {last:.3f}")
print(f"energy drifts by {run.summary['drift']['energy']:.1e}")
vortexsim.plot(run, "results/trefoil.png")
