"""The NumPy backend: the oracle for the other two, and the fallback without a compiler."""

import numpy as np

from gpu_pricer.backends.base import Backend, Run, power_of_two_within
from gpu_pricer.montecarlo.draws import Draws
from gpu_pricer.montecarlo.plan import Program

BLOCK_VALUES = 2**22


class NumpyBackend(Backend):
    name = "numpy"
    description = f"NumPy {np.__version__}"
    slowness = 10

    def load(self, program: Program) -> Run:
        tables, settlement = program.simulation.tables, program.settlement
        return lambda sampling, first_path, paths: settlement.settle(
            tables.simulate(Draws(sampling, first_path, paths))
        )

    def block_paths(self, program: Program) -> int:
        values = program.zeros + 2 * len(program.settlement.scale) + 4 * program.settlement.rows
        return power_of_two_within(BLOCK_VALUES / (values + 4 * program.simulation.scratch_rows), 2, 8192)
