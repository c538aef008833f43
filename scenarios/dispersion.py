"""Growth against wavelength: the simulator, Crow's closed form, and the paper."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vortexsim

plt.style.use("vortexsim.journal")
figure, axes = plt.subplots(figsize=(6.4, 4))
fine = np.linspace(3, 20, 1500)
k = 2 * np.pi / fine
for a, colour in ((0.0, "C0"), (0.5, "C2")):
    case = vortexsim.load_case("crow", {"pair.a": a})
    curve = vortexsim.dispersion(case, np.arange(3, 20.1, 0.5))
    beta = -np.log(k * case.pair.core_radius)
    exact = vortexsim.theory.crow_growth_rate(k, case.pair.circulation, np.hypot(a, 1), beta)
    axes.plot(fine, exact, color=colour, lw=1, label=f"Crow, $a/b$ = {a:g}")
    label = f"simulator, $a/b$ = {a:g}"
    axes.plot(curve.wavelengths, curve.growth_rates, "o", color=colour, ms=3.5, label=label)
    print(
        f"a = {a}: {curve.selected_growth_rate:.4f} at wavelength {curve.selected_wavelength:.3f}"
    )
axes.axhline(1, color="C1", ls="--", label=r"paper, any $a$ and $\lambda$")
axes.set(xlabel=r"wavelength $\lambda/b$", ylabel=r"growth rate $\sigma/\sigma_0$")
axes.legend(loc="lower right")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/dispersion.png")
