"""float32 against float64 on the backend in use. It needs no peers, so it also benchmarks a GPU."""

from functools import partial

import gpu_pricer
from benchmarks.timing import median_seconds, paths_for, print_table
from benchmarks.workloads import WORKLOADS, plain


def single_against_double() -> None:
    def total(workload: str, precision: str, paths: int) -> float:
        return gpu_pricer.price(plain(workload, paths, precision=precision)).total.price

    def row(workload: str) -> list[str]:
        paths = paths_for(partial(total, workload, "float64"), 3.0)
        runs = {precision: partial(total, workload, precision, paths) for precision in ("float64", "float32")}
        (double, single), (wanted, found) = median_seconds(runs, 5).values(), (run() for run in runs.values())
        rates = (f"{round(paths / seconds, -3):,.0f}" for seconds in (double, single))
        return [workload, *rates, f"{double / single:.2f}", f"{found / wanted - 1:+.1e}"]

    headings = ["Workload", "float64 paths/s", "float32 paths/s", "Ratio", "Relative bias on the same draws"]
    print_table("Single precision", headings, map(row, WORKLOADS))


if __name__ == "__main__":
    health = gpu_pricer.health()
    print(health.describe(health.backend))
    single_against_double()
