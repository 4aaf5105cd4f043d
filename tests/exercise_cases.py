"""Trades with early exercise that several tests share."""


def redemptions(times, price):
    return [{"time": time, "price": price} for time in times]


def bermudan(start, end, frequency, **terms):
    dates = {"start": start, "end": end, "fixed_frequency": frequency, "float_frequency": frequency}
    return {"type": "swaption", "side": "payer", "strike": 0.04, "exercise": "bermudan", **dates, **terms}


RISING = {"type": "zero", "times": [0, 10], "rates": [0.03, 0.045], "interpolation": "linear"}
BERMUDAN = bermudan(1, 6, "6M")
CALLABLE = {"type": "bond", "coupon": 0.045, "frequency": "1Y", "maturity": 7, "notice": "2M"}
CALLABLE["calls"] = redemptions([2, 3, 4, 5.5], 1.01)
GAME = CALLABLE | {"puts": redemptions([1.5, 3, 5], 0.99)}
EARLY_BOOK = [
    BERMUDAN,
    GAME,
    CALLABLE,
    {"type": "cancellable_swap", "side": "payer", "fixed_rate": 0.04, "end": 5, "notional": [1, 0.8, 0.6, 0.4, 0.2]},
    {"type": "bond_option", "right": "put", "strike": 1, "expiry": 3, "exercise": "bermudan"}
    | {"bond": {"maturity": 7, "coupon": 0.04, "frequency": "6M"}},
]

# The Swiss Confederation 4.25% of 1987 to 2012, as Ben-Ameur, Breton, Karoui and L'Ecuyer (2007) price it.
SWISS = {"type": "bond", "coupon": 0.0425, "frequency": "1Y", "maturity": 20.172, "notice": 0.1666}
SWISS["calls"] = [{"time": 10.172 + year, "price": max(1.025 - 0.005 * year, 1)} for year in range(10)]
SWISS_VASICEK = {"type": "vasicek", "r0": 0.05, "mean_reversion": 0.44178462, "long_term_mean": 0.098397028}
SWISS_VASICEK["volatility"] = 0.13264223
SWISS_CIR = {"type": "cir", "r0": 0.05, "mean_reversion": 0.14294371, "long_term_mean": 0.133976855}
SWISS_CIR["volatility"] = 0.38757496
