"""Crow's pair touches once a period, and goes on as a row of rings."""

import vortexsim

changes = {"model.reconnection": True, "model.self_induction": "biot-savart", "time.end": 12.0}
run = vortexsim.simulate(vortexsim.load_case("crow", changes))
for event in run.summary["reconnections"]:
    print(f"at t = {event['time']:.2f}, filaments {event['strands']} become {event['into']}")
vortexsim.plot(run, "results/crow_rings.png")
