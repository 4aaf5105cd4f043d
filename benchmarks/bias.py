"""The bias of the default time steps, against closed forms or a fine grid."""

import gpu_pricer
from benchmarks.timing import print_table
from benchmarks.workloads import MODELS, WORKLOADS, Request, flat, lmm

PATHS = 2**23


def cir_case(expiry: float, strike: float, **terms: float | str) -> Request:
    option = {
        "type": "bond_option",
        "right": "call",
        "strike": strike,
        "expiry": expiry,
        "bond": {"maturity": expiry + 5},
    }
    return {"model": WORKLOADS["D"]["model"] | terms, "trades": [{"type": "zero_bond", "maturity": 10}, option]}


def lmm_case(volatility: float, tenor: str, scheme: str = "predictor_corrector") -> Request:
    model = lmm(1, scheme) | {"tenor": tenor, "volatility": {"type": "flat", "value": volatility}}
    cap = {"type": "cap", "strike": 0.05, "start": 1, "end": 15, "frequency": tenor}
    return {"market": flat(0.05), "model": model, "trades": [{"type": "zero_bond", "maturity": 15}, cap]}


AT_ZERO = {"r0": 0.05, "mean_reversion": 0.1, "long_term_mean": 0.1, "volatility": 0.5}
CASES = {
    "CIR, as workload D, 2-year option": cir_case(2, 0.8),
    "CIR, Feller's ratio 0.08, 5-year option": cir_case(5, 0.85, **AT_ZERO),
    "CIR, Feller's ratio 0.08, 3-month option": cir_case(0.25, 0.8, **AT_ZERO),
    "Fong-Vasicek, variance at zero, 1-year option": cir_case(1, 0.8) | {"model": MODELS["fong_vasicek"]},
    "CKLS with CIR's elasticity, 2-year option": cir_case(2, 0.8, type="ckls", elasticity=0.5),
    "Cheyette, 5-year option": cir_case(5, 0.85) | {"model": MODELS["cheyette"], "market": flat(0.03)},
    "LMM, 20%, yearly": lmm_case(0.2, "1Y"),
    "LMM, 50%, half-yearly": lmm_case(0.5, "6M"),
    "LMM, 20%, half-yearly, log_euler": lmm_case(0.2, "6M", "log_euler"),
}


def time_steps() -> None:
    def row(name: str, request: Request) -> list[str]:
        by_grid = request["model"]["type"] in ("ckls", "cheyette")
        fine_grid = {"type": "pde", "nodes": 601, "steps_per_year": 64}
        exact = gpu_pricer.price(request | {"method": fine_grid if by_grid else {"type": "analytic"}})
        found = gpu_pricer.price(request | {"method": {"paths": PATHS, "seed": 1}})
        cells = []
        for result, truth in zip(found.results, exact.results, strict=True):
            cells.append(f"{1e4 * (result.price - truth.price):+.3f} ± {1e4 * result.standard_error:.3f}")
        usual = gpu_pricer.price(request | {"method": {"paths": 2**20, "seed": 2}})
        errors = ", ".join(f"{1e4 * result.standard_error:.3f}" for result in usual.results)
        return [name, found.run.sampler, str(found.run.steps), *cells, errors]

    headings = ["Case", "Sampler", "Steps", "Bias of a zero", "Bias of an option", "Their errors at 2^20 paths"]
    print_table("Time-step bias, in basis points", headings, (row(*case) for case in CASES.items()))
