"""Fifty rings at random cut each other into a tangle."""

import numpy as np

import vortexsim

random = np.random.default_rng(0)
ring = {"shape": "ring", "radius": 1.0, "circulation": 1.0, "core_radius": 1e-3}
rings = [
    ring | {"center": random.uniform(-3, 3, 3), "normal": random.normal(size=3)} for _ in range(50)
]
tables = {"title": "A tangle", "model": {"reconnection": True}, "time": {"end": 1.5, "frames": 30}}
run = vortexsim.simulate(vortexsim.load_case({"filament": rings} | tables))
print(run.summary["message"])
print(f"{len(run.summary['filaments'])} loops are left, and {run.summary['removed_loops']} removed")
vortexsim.plot(run, "results/tangle.png")
