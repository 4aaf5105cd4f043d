"""Backward induction on any lattice, from the same claims that the simulation prices."""

from dataclasses import dataclass

import numpy as np

from gpu_pricer.arrays import INSTANT, Floats, offsets
from gpu_pricer.claims import Claims
from gpu_pricer.formulas import black
from gpu_pricer.grids.lattice import Lattice
from gpu_pricer.products.contract import Flows

Ranges = list[tuple[float | None, float | None]]
# The short rate that a boundary is reported in is the rate for this long.
ONE_DAY = 1 / 365


def event_times(flows: Flows) -> Floats:
    """When each claim is valued. An option on a compounded rate is valued as its period starts."""
    claims = flows.claims
    if flows.rights or flows.payoff:
        return claims.times
    return np.minimum(claims.times, claims.maturities[offsets(claims.sizes)[:-1]])


def positive_part(values: Floats, smooths: bool) -> Floats:
    """With `smooths`, each kink's two neighbours take the Euler-Maclaurin term for where it falls between them.

    The error of sampling a kink then no longer jumps about with the grid, and convergence is smooth.
    """
    result = np.maximum(values, 0)
    if smooths:
        for left in np.flatnonzero((values[:-1] > 0) != (values[1:] > 0)).tolist():
            jump = values[left + 1] - values[left]
            share = -values[left] / jump
            mass = abs(jump) * (share * share - share + 1 / 6) / 2
            result[left] += mass * (1 - share)
            result[left + 1] += mass * share
    return result


@dataclass
class Induction:
    lattice: Lattice
    flows: Flows
    thins: bool = False
    """Leaves out every other opportunity, to show what the gaps between them cost."""
    finds_boundary: bool = False

    def run(self) -> tuple[float, list[Ranges]]:
        """Today's value, and if asked the short rates at which each opportunity is taken."""
        lattice, claims, rights = self.lattice, self.flows.claims, self.flows.rights
        events, firsts = lattice.times.searchsorted(event_times(self.flows) - INSTANT), offsets(claims.sizes).tolist()
        values: Floats = np.zeros(len(lattice.states(len(lattice.times) - 1)))
        boundaries = []
        order = np.argsort(events, kind="stable").tolist()
        for event in reversed(range(len(lattice.times))):
            smooths, seen = lattice.smooths and event > 0, []
            while order and events[order[-1]] == event:
                claim = order.pop()
                terms = slice(firsts[claim], firsts[claim + 1])
                maturities, weights = claims.maturities[terms], claims.weights[terms]
                if self.thins and (len(claims) - claim) % 2 == 0:
                    continue
                worth = lattice.zeros(event, maturities) * weights
                if rights:
                    advantage = rights.parties[claim] * (worth.sum(axis=1) - values)
                    values = values + rights.parties[claim] * positive_part(
                        advantage, smooths and not rights.is_continuous
                    )
                    if self.finds_boundary:
                        boundaries.append(self._exercise_ranges(event, advantage))
                elif self.flows.payoff:
                    seen.append(worth.sum(axis=1))
                else:
                    values = values + claims.scales[claim] * self._option(claims, claim, event, worth, smooths)
            if seen and self.flows.payoff:
                values = values + self.flows.payoff(np, np.array(seen[::-1]))
            if event:
                values = lattice.roll_back(values, event)
        return float(values[0]) * (rights.scale if rights else 1), boundaries[::-1]

    def _option(self, claims: Claims, claim: int, event: int, worth: Floats, smooths: bool) -> Floats:
        time = self.lattice.times[event]
        if claims.times[claim] < time + INSTANT:
            return positive_part(worth.sum(axis=1), smooths)
        variance = self.lattice.diffusion.step_moments(time, claims.times[claim])[2]
        return black(worth[:, 0], -worth[:, 1], np.sqrt(variance))[0]

    def _exercise_ranges(self, event: int, advantage: Floats) -> Ranges:
        time = self.lattice.times[event]
        intercept, slope = self.lattice.diffusion.log_bonds(time, np.array([time + ONE_DAY]))
        rates, exercises = (slope * self.lattice.states(event) - intercept) / ONE_DAY, advantage > 0
        left = np.flatnonzero(exercises[:-1] != exercises[1:])
        roots = rates[left] + np.diff(rates)[left] * advantage[left] / (advantage[left] - advantage[left + 1])
        edges: list[float | None] = [None] * int(exercises[0]) + roots.tolist() + [None] * int(exercises[-1])
        return list(zip(edges[::2], edges[1::2], strict=True))
