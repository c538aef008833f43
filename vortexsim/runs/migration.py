"""The solver's state as version 1 of the run file stored it.

There a sheet's open sides had Lobatto nodes and its periodic ones Fourier nodes, the pair's nodes
kept their z, and the cores' spreads came last. Such a state is a series, so it can be evaluated at
the nodes of today's mesh with no loss but that of the new mesh, which is taken twice as fine.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from vortexsim import limits
from vortexsim.case.schema import Case
from vortexsim.geometry.bases import Basis, Fourier, Lobatto, Vector
from vortexsim.geometry.mesh import Mesh
from vortexsim.geometry.spacing import spectral_values
from vortexsim.physics.assembly import assemble, even_labels
from vortexsim.physics.attached import AttachedSheet
from vortexsim.physics.sheets import Sheet
from vortexsim.physics.system import State
from vortexsim.solver.remesh import Layout

Nodes = Float[np.ndarray, "lines nodes 3"]


def is_version_1(record: dict[str, Any]) -> bool:
    """A resumed run keeps its old frames as they were, so each record must tell its own version."""
    return "harmonic" not in record


def _basis(count: int, cyclic: bool) -> Basis:
    return Fourier(count) if cyclic else Lobatto(count)


def _by_length(basis: Basis, x: Nodes, period: np.ndarray, shares: Vector) -> Nodes:
    """The points at shares of each line's length."""
    t, lines = np.linspace(0, 1, 40 * basis.n + 1), []
    for line in x:
        speed = np.linalg.norm(spectral_values(basis, line, period, t, 1), axis=1)
        arc = np.r_[0, np.cumsum(speed[1:] + speed[:-1])]
        lines.append(spectral_values(basis, line, period, np.interp(shares * arc[-1], arc, t)))
    return np.array(lines)


def _sheet_shift(sheet: Sheet, points: Nodes, old_shift: Nodes) -> Nodes:
    """The displacement on the new mesh. `points` is the old mesh's base shape along a row."""
    labels, rows = np.asarray(sheet.labels), sheet.rows.n
    to_rows = _basis(len(old_shift), sheet.rows.cyclic).interpolation(labels[:rows])
    shift = np.tensordot(to_rows, old_shift, 1)
    if sheet.columns is None:
        return shift
    columns, base = _basis(shift.shape[1], sheet.columns.cyclic), np.asarray(sheet.base)
    if not isinstance(sheet, AttachedSheet):
        return columns.interpolation(labels[rows:]) @ shift
    x = shift + points + base[:, :1] * [1, 0, 0]
    return _by_length(columns, x, np.asarray(sheet.periods[1]), sheet.shares) - base


def restored(case: Case, record: dict[str, Any]) -> tuple[Layout, State]:
    """A frame or checkpoint of version 1 on today's mesh."""
    old = Mesh.from_json(record["mesh"])
    finer = np.minimum(old.scaled(2).sheets, limits.SHEET_SIDE)
    case = case.on_mesh(old.but(sheets=tuple(map(tuple, finer.tolist()))))
    labels = np.concatenate(list(even_labels(case).values()))
    labels[: len(record["labels"])] = record["labels"]
    system = assemble(case, labels)
    values = record["state"] if "state" in record else record["y"]

    def take(count: int) -> np.ndarray:
        nonlocal values
        taken, values = values[:count], values[count:]
        return taken

    lines = []
    for group in system.levelled().groups:
        entries = take(len(group.members) * group.freedom.size).reshape(len(group.members), -1)
        lines.append(np.asarray(group.freedom.whole(jnp.asarray(entries))))
    sheets = []
    for sheet, (rows, columns) in zip(system.sheets, old.sheets):
        if case.pair:
            freedom = system.levelled().groups[0].freedom
            later = freedom.whole(
                jnp.asarray(take((rows - 1) * freedom.size).reshape(rows - 1, -1))
            )
            shift, row = np.concatenate([lines[0][:1], later]), np.asarray(system.base[0][:1])
        else:
            shift, row = take(3 * rows * columns).reshape(rows, columns, 3), np.zeros(0)
        sheets.append(sheet.pack(jnp.asarray(_sheet_shift(sheet, row, shift), float)))
    blocks = []
    for group, shift in zip(system.groups, lines):
        if case.pair:
            base, period = np.asarray(group.base), np.asarray(group.period[0])
            shift = _by_length(group.basis, base + shift, period, group.basis.t) - base
        spread = jnp.asarray(take(len(group.members))) if group.spreads else None
        blocks.append(group.pack(jnp.asarray(shift, float), spread))
    return Layout(case, system), jnp.concatenate([*blocks, *sheets])
