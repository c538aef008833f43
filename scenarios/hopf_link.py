"""Two linked rings merge into one loop, whose coils keep part of their helicity."""

import vortexsim

run = vortexsim.simulate(vortexsim.load_case("hopf-link"))
(event,) = run.summary["reconnections"]
print(f"they merge at tΓ/R² = {event['time'] / run.case.filament[0].radius ** 2:.3f}")
print("the helicity goes from {:.2f} to {:.2f}".format(*run.diagnostics["helicity"][[0, -1]]))
vortexsim.plot(run, "results/hopf_link.png")
