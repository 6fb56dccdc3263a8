"""The models that every side can do."""

from cases import CASES

from rows import Row

SIDES = {
    "mcqueue": "sides.ours:mcqueue",
    "scalar": "sides.scalar:scalar",
    "NumPy": "sides.arrays:numpy",
    "cimba": "sides.with_cimba:run",
    "SimPy": "sides.with_simpy:run",
    "Ciw": "sides.with_ciw:run",
}
# Bare uniforms bound the speed only where the work does not depend on the times.
ROOF = {"roof": "sides.ours:roof"}

ROWS = {title: Row(case, SIDES if case.feedback or case.is_day else SIDES | ROOF) for title, case in CASES.items()}
