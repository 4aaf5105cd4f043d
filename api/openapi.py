"""The OpenAPI description of routes that read their own bodies, and its runnable examples."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from gpu_pricer.errors import Problem

_FLAT_MARKET = {"curve": {"type": "flat", "rate": "3%"}}
_HULL_WHITE = {"type": "hull_white", "mean_reversion": 0.03, "volatility": "100bp"}
_CAP = {"id": "cap-1", "type": "cap", "strike": "3%", "start": "6M", "end": "5Y", "frequency": "6M"}
PRICE_EXAMPLES: dict[str, dict[str, Any]] = {
    "A cap in Hull-White": {"market": _FLAT_MARKET, "model": _HULL_WHITE, "trades": [_CAP], "method": {"seed": 7}},
    "A book in a three-factor LMM": {
        "market": _FLAT_MARKET,
        "model": {
            "type": "lmm",
            "volatility": {"type": "flat", "value": "20%"},
            "correlation": {"type": "rebonato", "long_term": 0.3, "decay": 0.12},
        },
        "trades": [_CAP, {"type": "swaption", "side": "receiver", "strike": "atm", "start": "2Y", "end": "7Y"}],
    },
    "A bond option in CIR, in closed form": {
        "model": {"type": "cir", "r0": "3%", "mean_reversion": 0.4, "long_term_mean": "5%", "volatility": 0.15},
        "trades": [{"type": "bond_option", "right": "call", "strike": 0.8, "expiry": 2, "bond": {"maturity": 7}}],
        "method": {"type": "analytic"},
    },
    "A Bermudan between bounds, with its Greeks": {
        "market": _FLAT_MARKET,
        "model": _HULL_WHITE,
        "trades": [{"type": "swaption", "exercise": "bermudan", "side": "payer", "strike": "3%", "start": 1, "end": 5}],
        "method": {"upper_bound": True, "outer_paths": 200, "control_variates": True},
        "greeks": ["delta", "vega"],
    },
    "A dated SOFR swap with its cash flows": {
        "market": _FLAT_MARKET | {"valuation_date": "2025-03-14"},
        "model": _HULL_WHITE,
        "trades": [
            {"type": "swap", "side": "payer", "fixed_rate": "3%", "end": "2Y", "index": "SOFR", "notional": 1e6}
        ],
        "method": {"type": "analytic"},
        "cash_flows": True,
    },
}
CURVES_EXAMPLES: dict[str, dict[str, Any]] = {
    "A curve from par swaps": {
        "market": {
            "curve": {"type": "par", "swaps": [{"maturity": "1Y", "rate": "2.2%"}, {"maturity": "5Y", "rate": "2.8%"}]}
        },
        "times": ["1Y", "2Y", "5Y"],
    }
}


class Refusal(BaseModel):
    detail: list[Problem]


def json_route(request: type[BaseModel], examples: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The keyword arguments that describe a POST route."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{request.__name__}"},
        "examples": {name: {"summary": name, "value": value} for name, value in examples.items()},
    }
    return {
        "responses": {422: {"model": Refusal, "description": "Bad input: each field at fault, and the mend"}},
        "openapi_extra": {"requestBody": {"required": True, "content": {"application/json": content}}},
    }


def describe_requests(app: FastAPI, *requests: type[BaseModel]) -> None:
    schemas = app.openapi()["components"]["schemas"]
    for request in requests:
        schema = request.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(schema.pop("$defs"), **{request.__name__: schema})
