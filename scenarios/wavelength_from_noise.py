"""Which wavelength wins on a long span between walls, from seeded noise."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vortexsim

SPAN = 16.0
keys = {"pair.ends": "walls", "pair.span": SPAN, "time.end": 25.0}
noise = {"perturbation.shape": "noise", "perturbation.amplitude": 1e-6, "perturbation.modes": 12}

plt.style.use("vortexsim.journal")
figure, (shapes, spectra) = plt.subplots(1, 2, figsize=(9, 3.6))
for seed in range(3):
    run = vortexsim.simulate(
        vortexsim.load_case("crow", keys | noise | {"perturbation.seed": seed})
    )
    print(
        f"seed {seed}: {run.summary['message']}; wavelength {run.summary['dominant_wavelength']:g}"
    )
    _, y, z = run.frame().filaments[0].T
    shapes.plot(z, y, label=f"seed {seed}")
    harmonics = np.arange(1, 9)
    sizes = [2 / SPAN * np.trapezoid(y * np.cos(n * np.pi * z / SPAN), z) for n in harmonics]
    spectra.plot(2 * SPAN / harmonics, np.abs(sizes), "o-", ms=4)
shapes.set(xlabel="$z/b$", ylabel="$Y/b$", title="(a) Filament 1 at contact", xmargin=0)
spectra.set(xlabel=r"wavelength $\lambda/b$", ylabel="amplitude", title="(b) Its harmonics")
figure.legend(loc="outside lower center", ncols=3)
Path("results").mkdir(exist_ok=True)
figure.savefig("results/wavelength_from_noise.png")
