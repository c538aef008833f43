"""An airliner's wake sinks, meets its image in the ground, and spreads."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("aircraft-wake"))
for filament in run.summary["filaments"]:
    x, y, _ = filament["centroid"]
    print(f"after {run.times[-1]:.0f} s: {x:.1f} m across the runway, {y:.1f} m up")
vortexsim.plot(run, "results/aircraft_wake.png")
