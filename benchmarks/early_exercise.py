"""The duality gap, and the speed of the regression, of dynamic programming and of the PDE."""

import math
from functools import partial

import QuantLib as ql

import gpu_pricer
from benchmarks.peers import regression
from benchmarks.timing import median_seconds, print_table
from benchmarks.workloads import HULL_WHITE, SWISS, SWISS_MODELS, bermudan, flat


def _gap_row(factors: int) -> list[str]:
    response = gpu_pricer.price(bermudan(factors) | {"method": {"paths": 400_000, "seed": 1, "upper_bound": True}})
    result = response.results[0]
    error = math.sqrt(result.upper_bound.standard_error**2 - result.standard_error**2)
    gap = f"{result.upper_bound.gap / result.price:.3%} ± {error / result.price:.3%}"
    return [str(factors), f"{result.price:.5f} ± {result.standard_error:.5f}", gap, f"{response.run.seconds:.1f}"]


def _regression_rows() -> list[list[str]]:
    def ours(paths: int) -> tuple[float, float]:
        method = {"paths": paths, "seed": 1, "antithetic": False, "training_paths": regression.TRAINING_PATHS}
        total = gpu_pricer.price(bermudan(1) | {"method": method}).total
        return total.price, total.standard_error

    runs = {"gpu-pricer": ours, "NumPy": regression.with_numpy, "JAX": regression.with_jax()}
    answers = {name: run(100_352) for name, run in runs.items()}
    seconds = median_seconds({name: partial(run, 100_352) for name, run in runs.items()})
    return [
        [name, "{:.4f} ± {:.4f}".format(*answers[name]), f"{taken:.3f}", f"{taken / seconds['gpu-pricer']:.1f}"]
        for name, taken in seconds.items()
    ]


def _swiss_row(name: str) -> list[str]:
    request = {"model": {"type": name, "r0": 0.05, **SWISS_MODELS[name]}, "trades": [SWISS]}
    truth = gpu_pricer.price(request | {"method": {"type": "pde", "nodes": 3201, "steps_per_year": 200}}).total.price
    run = partial(gpu_pricer.price, request | {"method": {"type": "dynamic_programming"}})
    return [
        name,
        f"{run().total.price:.7f}",
        f"{abs(run().total.price - truth):.0e}",
        f"{median_seconds({'': run})['']:.3f}",
    ]


def _pde_rows() -> list[list[str]]:
    today = ql.Settings.instance().evaluationDate = ql.Date(14, 3, 2025)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    index = ql.Euribor6M(curve)
    swap = ql.MakeVanillaSwap(ql.Period("9Y"), index, 0.04, ql.Period("0D"), effectiveDate=ql.Date(18, 3, 2026))
    swaption = ql.Swaption(
        swap, ql.BermudanExercise([index.fixingDate(date) for date in list(swap.fixedSchedule())[:-1]])
    )
    trade = {"type": "swaption", "side": "payer", "strike": 0.04, "exercise": "bermudan", "index": "EURIBOR6M"}
    trade |= {"start": "2026-03-18", "end": "2035-03-18"}
    request = {"market": flat(0.04) | {"valuation_date": "2025-03-14"}, "model": HULL_WHITE, "trades": [trade]}

    def ours(**settings: int) -> float:
        return gpu_pricer.price(request | {"method": {"type": "pde", **settings}}).total.price

    def quantlib(size: int) -> float:
        model = ql.HullWhite(curve, HULL_WHITE["mean_reversion"], HULL_WHITE["volatility"])
        swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, size, size))
        return swaption.NPV()

    truth = ours(nodes=3201, steps_per_year=400)
    runs = {"gpu-pricer, defaults": ours} | {
        f"QuantLib, {size} by {size}": partial(quantlib, size) for size in (100, 400, 1600)
    }
    return [
        [name, f"{abs(runs[name]() - truth):.0e}", f"{1000 * taken:.0f}"]
        for name, taken in median_seconds(runs, 5).items()
    ]


def run() -> None:
    print_table("The duality gap", ["Factors", "Price", "Gap", "Seconds"], map(_gap_row, (1, 3)))
    print_table("The lower bound at 100,000 paths", ["Pricer", "Price", "Seconds", "Times ours"], _regression_rows())
    print_table(
        "The Swiss bond by dynamic programming", ["Model", "Price", "Error", "Seconds"], map(_swiss_row, SWISS_MODELS)
    )
    print_table("A Hull-White Bermudan by PDE", ["Pricer", "Error", "Milliseconds"], _pde_rows())
