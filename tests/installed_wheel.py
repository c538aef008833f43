"""Checks an install from outside the checkout: `stall-cell` runs, and on the native kernels.

The workflows run it on each wheel, and test_installs.py runs it here. It writes into `results/`.
"""

import json
import subprocess
import sys

command = sys.executable, "-m", "vortexsim", "run", "stall-cell", "--json"
summary = json.loads(subprocess.check_output(command))
print(summary["verdict"], summary["A_sat"], summary["backend"])
assert abs(summary["A_sat"] / 0.1426 - 1) < 2e-3
assert summary["backend"].startswith("jax" if sys.platform == "win32" else "native")
