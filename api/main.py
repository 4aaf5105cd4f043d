"""The HTTP service: `uvicorn api.main:app`, or `gpu-pricer serve`."""

import gc
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.requests import ClientDisconnect

import gpu_pricer
from api.documents import TOO_LARGE, read_json
from api.openapi import CURVES_EXAMPLES, PRICE_EXAMPLES, Refusal, describe_requests, json_route
from gpu_pricer import CurvesRequest, CurvesResponse, InputError, PriceRequest, PriceResponse, limits
from gpu_pricer.response import Answer, Health, ModelsResponse

# Requests past this many wait their turn, which bounds the memory in use.
REQUESTS_AT_ONCE = 8


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Tries the backends in each worker, after any fork and before the first request."""
    health = await to_thread.run_sync(gpu_pricer.health)
    app.state.health, app.state.turns = health, CapacityLimiter(REQUESTS_AT_ONCE)
    for name in health.backends:
        logging.getLogger("uvicorn.error").info(health.describe(name))
    # The libraries' objects live as long as the service; without this, each full collection walks them all.
    gc.freeze()
    yield


app = FastAPIOffline(
    title="gpu-pricer",
    version=gpu_pricer.__version__,
    description="Monte Carlo prices of interest-rate derivatives, with standard errors.",
    redoc_url=None,
    swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None, "defaultModelsExpandDepth": 0},
    lifespan=lifespan,
)


def _json(text: str, status: int = 200) -> Response:
    return Response(text, status, media_type="application/json")


async def _limited_body(request: Request) -> bytes:
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limits.BODY_BYTES:
        raise InputError(TOO_LARGE)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limits.BODY_BYTES:
            raise InputError(TOO_LARGE)
    return bytes(body)


async def _answer(request: Request, work: Callable[[Any], Answer]) -> Response:
    """Parsing, pricing and writing all run on a thread: with a large book, each would hold up the event loop."""
    try:
        body = await _limited_body(request)
        return _json(await to_thread.run_sync(lambda: work(read_json(body)).to_json(), limiter=request.app.state.turns))
    except InputError as error:
        return _json(Refusal(detail=error.problems).model_dump_json(), 422)
    except ClientDisconnect:
        return Response(status_code=400)


@app.post("/v1/price", response_model=PriceResponse, **json_route(PriceRequest, PRICE_EXAMPLES))
async def price(request: Request) -> Response:
    """Price a book of trades on shared paths, or in closed form."""
    return await _answer(request, gpu_pricer.price)


@app.post("/v1/curves", response_model=CurvesResponse, **json_route(CurvesRequest, CURVES_EXAMPLES))
async def curves(request: Request) -> Response:
    """Read the market's curves at some times."""
    return await _answer(request, gpu_pricer.curves)


@app.get("/v1/models", response_model=ModelsResponse)
def models() -> Response:
    """Each model's parameters, methods and products."""
    return _json(gpu_pricer.list_models().to_json())


@app.get("/health", response_model=Health)
async def health(request: Request) -> Response:
    """The backend in use, and why any other is not."""
    return _json(request.app.state.health.to_json())


@app.get("/", include_in_schema=False)
async def home() -> Response:
    return RedirectResponse("docs")


describe_requests(app, PriceRequest, CurvesRequest)
