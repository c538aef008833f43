"""A trefoil knot touches itself in three places at once, and parts into two loops."""

import vortexsim

changes = {"model.reconnection": True, "time.end": 10.0, "time.frames": 100}
run = vortexsim.simulate(vortexsim.load_case("trefoil", changes | {"filament.0.nodes": 160}))
print("cuts at t =", [round(event["time"], 3) for event in run.summary["reconnections"]])
print("the loops' lengths are", [round(loop["length"], 2) for loop in run.summary["filaments"]])
vortexsim.plot(run, "results/trefoil_unties.png")
