"""Draw docs/output_plane.png from a real proof: `python docs/draw_output_plane.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import coherbound as cb
from coherbound.beyond.proofs import plane, polygons
from coherbound.beyond.proofs.cutting import Output
from coherbound.beyond.proofs.reduction import reduced
from coherbound.bounds.solving import Settings, read_optimizer
from coherbound.search.rounding import draw_states

model = cb.simulate_environment("blocked", seed=1, elements=225)
proof = cb.prove_concentration(model, cb.concentration_scenario("PC"), time_limit=None)
reduction = reduced(proof.problem, proof.goal)
base, method, unit = reduction.base, reduction.node_relaxation(), np.sqrt(proof.value)

root = method.pose(base, proof.goal)
solution = Settings().run(root)
mean = Output.of(method, base, root, proof.direction).spread(solution.blocks[0]).mean / unit
drawn = draw_states(base, read_optimizer(method, root, solution), 400, np.random.default_rng(0))
outputs = [plane.output(base, proof.direction, row) for row in (proof.states, *drawn)]
best, *others = np.array(outputs) / unit
others = sorted(others, key=abs)[len(others) // 3 :]

fig, ax = plt.subplots(figsize=(7.4, 4.4), layout="constrained")
for node in proof.nodes:
    if 0 < len(node.cuts) <= 5 and len(node.sides) > 2:
        corners = polygons.enclose(node.sides, proof.direction, proof.nodes[0].bounds.max()).corners
        is_sector = len(node.cuts) == 3
        style = {"edgecolor": "0.2" if is_sector else "0.7", "linewidth": 0.9, "zorder": is_sector}
        ax.fill(corners.real / unit, corners.imag / unit, fill=False, **style)
ax.plot([], [], color="0.2", linewidth=0.9, label="the first eight sectors")
ax.plot([], [], color="0.7", linewidth=0.9, label="some of the later polygons")
ax.plot(
    np.real(others), np.imag(others), ".", markersize=4, label="strong designs from the mixture"
)
ax.plot(mean.real, mean.imag, "X", markersize=10, label="the mean of the mixture")
ax.plot(best.real, best.imag, "*", color="C3", markersize=14, label="the best design")
ax.set(xlabel="Re t / √(best power)", ylabel="Im t / √(best power)", aspect="equal")
fig.suptitle('Beyond the paper: the plane of the output in "blocked" (simulated), 225 elements')
fig.legend(loc="outside right center", frameon=False)
fig.savefig(Path(__file__).with_name("output_plane.png"), dpi=130, bbox_inches="tight")
