"""A wing that pitches through its stall overshoots its steady lift, and reattaches late."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("pitching-wing"))
cycle = run.cycle()
print(run.summary["message"])
print(f"greatest C_L {cycle['lift_coefficient'].max():.3f}")
vortexsim.plot(run, "results/pitching_wing.png")
