"""Two rings that lean towards each other merge into one."""

import vortexsim

ring = {"shape": "ring", "radius": 1.0, "circulation": 1.0, "core_radius": 0.03, "nodes": 96}
rings = [ring | {"center": [-3 * lean, 0, 0], "normal": [lean, 0, 0.866]} for lean in (0.5, -0.5)]
tables = {"title": "Two slanted rings", "model": {"reconnection": True}, "time": {"end": 7.0}}
run = vortexsim.simulate(vortexsim.load_case({"filament": rings} | tables))
event = run.summary["reconnections"][0]
print(f"they merge at t = {event['time']:.3f}, and lose a length of {event['length_lost']:.3f}")
vortexsim.plot(run, "results/slanted_rings.png")
