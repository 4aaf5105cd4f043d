"""Calibration and history cleaning, on the market files in the folder that MARKET_FILES names.

The files are third parties', so they are not in the repository; docs/benchmarks.md says what they are.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql

import gpu_pricer
from benchmarks.timing import median_seconds, print_table


def quantlib_hull_white(swaps: list[dict[str, Any]], quotes: list[dict[str, Any]]) -> list[float]:
    """From the same quotes: a bootstrap, then Levenberg-Marquardt on Jamshidian prices, weighted by vega as ours is."""
    ql.Settings.instance().evaluationDate = ql.Date(30, 9, 2016)
    year, target, thirty = ql.Period("1Y"), ql.TARGET(), ql.Thirty360(ql.Thirty360.European)
    helpers = [
        ql.SwapRateHelper(
            swap["rate"],
            ql.Period(swap["maturity"]),
            target,
            ql.Annual,
            ql.ModifiedFollowing,
            ql.Actual360() if swap["fixed_day_count"] == "ACT/360" else thirty,
            ql.Euribor6M(),
        )
        for swap in swaps
    ]
    curve = ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(0, target, helpers, ql.Actual365Fixed()))
    curve.enableExtrapolation()
    model, index = ql.HullWhite(curve, 0.03, 0.005), ql.Euribor6M(curve)
    engine, swaptions, weights = ql.JamshidianSwaptionEngine(model), [], []
    for quote in quotes:
        periods, volatility = map(ql.Period, quote["trade"]["id"].split()), quote["normal_vol"]
        legs = index, year, thirty, ql.Actual360(), curve
        style = ql.BlackCalibrationHelper.PriceError, ql.nullDouble(), 1.0, ql.Normal
        swaptions.append(ql.SwaptionHelper(*periods, ql.makeQuoteHandle(volatility), *legs, *style))
        swaptions[-1].setPricingEngine(engine)
        weights.append((volatility / swaptions[-1].marketValue()) ** 2)
    stops = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
    model.calibrate(swaptions, ql.LevenbergMarquardt(), stops, ql.NoConstraint(), weights)
    return list(model.params())


def run() -> None:
    if "MARKET_FILES" not in os.environ:
        print("\nThe calibration benchmark is skipped; set MARKET_FILES to the folder of its files.")
        return
    folder = Path(os.environ["MARKET_FILES"])
    curve = gpu_pricer.read_file("curve", folder / "eur_2016-09-30_swap_rates.csv", index="EURIBOR6M").value
    matrix = folder / "eur_2016-09-30_swaption_atm_normal_vols.csv"
    quotes = gpu_pricer.read_file("volatilities", matrix, index="EURIBOR6M").value

    def ours(**model: Any) -> Any:
        market = {"valuation_date": "2016-09-30", "curve": curve}
        return gpu_pricer.calibrate({"market": market, "model": model, "quotes": quotes})

    def treasuries() -> Any:
        history = gpu_pricer.read_file("history", folder / "ust_par_yields_1990_2024.csv").value
        return gpu_pricer.clean_history({"history": history})

    speed, volatility = quantlib_hull_white(curve["swaps"], quotes)
    fits = {
        "Hull-White": ours(type="hull_white"),
        "Hull-White in QuantLib": ours(type="hull_white", mean_reversion=speed, volatility=volatility),
        "LMM": ours(type="lmm"),
    }
    seconds = median_seconds(
        {
            "Hull-White": lambda: ours(type="hull_white"),
            "Hull-White in QuantLib": lambda: quantlib_hull_white(curve["swaps"], quotes),
            "LMM": lambda: ours(type="lmm"),
            "history": treasuries,
        },
        rounds=5,
    )
    rows = [
        [
            f"{name}, {len(quotes)} swaptions",
            f"{seconds[name]:.3f}",
            f"{1e4 * fit.scores['normal_vol'].root_mean_square_error:.2f}",
        ]
        for name, fit in fits.items()
    ]
    rows.append([f"Read, clean and bootstrap {len(treasuries().dates):,} days", f"{seconds['history']:.3f}", ""])
    print_table("Calibration", ["Job", "Seconds", "Error in normal volatility, bp"], rows)
    gaps = 1e4 * np.array([each.approximate_normal_vol - each.model_normal_vol for each in fits["LMM"].residuals])
    print(f"\nLMM, approximation less simulation: {np.mean(gaps**2) ** 0.5:.2f}bp rms, {abs(gaps).max():.2f}bp at most")
