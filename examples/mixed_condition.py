"""
Which condition number to believe
=================================

Your data are good to six digits. How many digits of the answer can you trust? A condition number
says how much a relative error in the data can grow, but there is more than one. On badly scaled
data the usual, normwise number can say that all is lost, while the mixed number rightly does not.
This is a main point of `Liu and Jia's paper <https://arxiv.org/abs/2008.08233>`_.
"""

import matplotlib.pyplot as plt
import numpy as np

import tlse_sparse as tlse

# %%
# The paper's Example 5.3 fits two cubics on [0, 1] that must join smoothly at a point a. If a is
# small, the powers of t in the first piece are tiny, and the columns of A differ greatly in size.
ERROR = 1e-6
problem = tlse.gallery.example_5_3(a=0.05)
solution = tlse.solve(*problem)
for kind in ("normwise", "mixed"):
    number = tlse.condition(solution, kind).value
    print(f"{kind:>8}: condition number {number:.1e}, so x may change by {ERROR * number:.1e}")

# %%
# The normwise number promises no correct digit. It lets every entry change by a millionth of the
# size of *all* the data, which swamps the small entries and fills in the zeros. The mixed number
# lets each entry change by a millionth of *itself*, as rounding does.
#
# To test that, move every entry up or down by a millionth of itself and solve again: five times at
# random, and once in the worst way, which the derivative of x with respect to the data reveals.
rng = np.random.default_rng(0)
joins, normwise, mixed, changes = [0.03, 0.05, 0.1, 0.2, 0.3, 0.5], [], [], []
for a in joins:
    A, b, C, d = tlse.gallery.example_5_3(a)
    solution, data = tlse.solve(A, b, C, d), np.block([[C, d[:, None]], [A, b[:, None]]])
    normwise.append(ERROR * tlse.condition(solution).value)
    mixed.append(ERROR * tlse.condition(solution, "mixed").value)
    effects = (tlse.Derivative(solution).kronecker.T @ np.eye(8)).T * data.ravel("F")
    worst = np.sign(max(effects, key=lambda row: abs(row).sum())).reshape(data.shape, order="F")
    for signs in [*rng.choice([-1, 1], (5, *data.shape)), worst]:
        moved = data * (1 + ERROR * signs)
        x = tlse.solve(moved[2:, :8], moved[2:, 8], moved[:2, :8], moved[:2, 8]).x
        changes.append(abs(x - solution.x).max() / abs(solution.x).max())
    print(f"a = {a:.2f}: normwise {normwise[-1]:.1e}, mixed {mixed[-1]:.1e}", end=", ")
    print(f"worst actual change {changes[-1]:.1e}")

# %%
# The worst change lands on the mixed bound, and the random ones stay below it.
changes = np.reshape(changes, (len(joins), -1))
fig, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
axes.loglog(joins, normwise, "C0-", label="normwise bound")
axes.loglog(joins, mixed, "C3-", label="mixed bound")
axes.loglog(joins, changes[:, -1], "ko", mfc="none", label="worst change")
axes.loglog(np.repeat(joins, 5), changes[:, :-1].ravel(), "k.", alpha=0.4, label="random changes")
axes.axhspan(1, 1e3, color="0.92", zorder=0)
axes.text(joins[-1], 100, "no correct digit", ha="right")
axes.set_xticks(joins, map(str, joins))
axes.minorticks_off()
axes.set(xlabel="a, where the cubics join", ylabel="relative change of x", ylim=(None, 1e3))
fig.legend(frameon=False, loc="outside upper center", ncols=4)
fig.savefig("mixed_condition.png")
