"""
A million unknowns
==================

You have measured the slope of the ground at every cell of a 1000 × 1000 map, and its height at
only 20 places. What is the height everywhere? That is a sparse problem with a million unknowns
and two million equations, and it takes the same call as a small one.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import idctn
from scipy.sparse import diags_array, eye_array, kron, vstack

import tlse_sparse as tlse

SIDE = 1000  # cells along each edge of the map, which are 10 m wide

# %%
# The true ground is a random landscape.
rng = np.random.default_rng(0)
waves = np.hypot(*np.ogrid[:SIDE, :SIDE])
ground = idctn(rng.standard_normal((SIDE, SIDE)) / (9 + waves**2) ** 1.2)
ground = (800 * (ground - ground.min()) / np.ptp(ground)).ravel()  # m

# %%
# A row of A gives the slope between two neighbouring cells, which is measured to 0.05. The rows
# of C pick out the surveyed heights, which must hold exactly.
step = diags_array([-0.1, 0.1], offsets=[0, 1], shape=(SIDE - 1, SIDE))
A = vstack([kron(eye_array(SIDE), step), kron(step, eye_array(SIDE))], format="csr")
b = rng.normal(A @ ground, 0.05)
surveyed = rng.choice(SIDE**2, 20, replace=False)
C, d = eye_array(SIDE**2, format="csr")[surveyed], ground[surveyed]

# %%
# The spacing of the cells is exact, so ``std_A`` is 0 and this job is constrained least squares.
# ``solve`` chooses its own preconditioner, and the report says which.
start = time.perf_counter()
solution = tlse.solve(A, b, C, d, std_A=0, std_b=0.05)
seconds, report = time.perf_counter() - start, solution.report
print(f"{A.shape[1]:,} unknowns and {A.shape[0]:,} equations in {seconds:.1f} s")
print(f"{report.iterations} iterations with the preconditioner {report.preconditioner!r}")

# %%
# For comparison, add up the slopes along each row from its true height at the western edge. The
# errors then pile up, since no row is checked against its neighbours.
rises = 10 * b[: len(b) // 2].reshape(SIDE, SIDE - 1)
summed = np.column_stack([ground[::SIDE], rises]).cumsum(axis=1).ravel()
for name, heights in (("summed along rows", summed), ("solved together", solution.x)):
    print(f"{name}: rms error {np.sqrt(np.mean((heights - ground) ** 2)):.2f} m")

# %%
# The map shows the solution, with the surveyed points in red. The graph follows its middle row.
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
km, middle = np.arange(SIDE) / 100, SIDE // 2
image = left.imshow(solution.x.reshape(SIDE, SIDE), origin="lower", extent=(0, km[-1], 0, km[-1]))
left.plot(km[surveyed % SIDE], km[surveyed // SIDE], "o", color="C3", mec="w", markersize=5)
left.set(xlabel="east, km", ylabel="north, km")
fig.colorbar(image, label="height, m")
right.plot(km, (summed - ground).reshape(SIDE, SIDE)[middle], "0.5", label="summed along rows")
right.plot(km, (solution.x - ground).reshape(SIDE, SIDE)[middle], "C3", label="solved together")
right.set(xlabel="east, km", ylabel="error of the height, m")
right.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
fig.savefig("million_unknowns.png")
