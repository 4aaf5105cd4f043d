"""Chooses a backend. A compiled one is used only after it has matched NumPy on this machine."""

import threading
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from gpu_pricer.backends.base import Backend, UnavailableError
from gpu_pricer.backends.cpu import CpuBackend, instruction_sets
from gpu_pricer.backends.cuda import CudaBackend
from gpu_pricer.backends.numpy import NumpyBackend
from gpu_pricer.book import Book
from gpu_pricer.errors import InputError
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.engine import Engine
from gpu_pricer.montecarlo.plan import make_plan
from gpu_pricer.request import PriceRequest
from gpu_pricer.response import BackendStatus, Health
from gpu_pricer.settings import settings
from gpu_pricer.version import VERSION

_TRIAL_TRADES = [
    {"type": "cap", "strike": 0.03, "start": 0.3, "end": 1.3, "frequency": "6M", "reset": "compounded"},
    {"type": "swaption", "side": "payer", "strike": 0.03, "start": 1, "end": 3, "settlement": "cash_par_yield"},
]
_TRIAL_PATHS = 330


def _trial_models() -> Iterator[dict[str, Any]]:
    """One for each kernel."""
    yield {"type": "hull_white", "mean_reversion": 0.05, "volatility": 0.01}
    yield {"type": "cir", "r0": 0.03, "mean_reversion": 0.2, "long_term_mean": 0.04, "volatility": 0.3}
    lmm = {"type": "lmm", "tenor": "6M", "volatility": {"type": "flat", "value": 0.25}}
    correlation = {"type": "rebonato", "long_term": 0.3, "decay": 0.2}
    for factors in range(1, 6):
        yield lmm | {"correlation": correlation, "factors": factors, "measure": ("terminal", "spot")[factors % 2]}


def verified(backend: Backend) -> Backend:
    for model in _trial_models():
        market = {"curve": {"type": "flat", "rate": 0.03}}
        book = Book(PriceRequest.read({"market": market, "model": model, "trades": _TRIAL_TRADES}))
        plan, sampling = make_plan(book.contracts, book.model, 4, False), Sampling(2**40 + 1, antithetic=True)
        wanted = Engine(plan, NumpyBackend()).tally(sampling, _TRIAL_PATHS).moments
        try:
            found = Engine(plan, backend).tally(sampling, _TRIAL_PATHS).moments
        except Exception as error:
            raise UnavailableError(f"{backend.description} failed a trial in {model['type']} ({error})") from None
        if not np.allclose([found.mean, found.standard_error], [wanted.mean, wanted.standard_error], 1e-9, 1e-13):
            difference = f"{found.mean[0]:.12g} against NumPy's {wanted.mean[0]:.12g}"
            raise UnavailableError(f"{backend.description} mispriced a trial in {model['type']}: {difference}")
    return backend


def _open_cpu() -> Backend:
    available, wanted = instruction_sets(), settings().instruction_set
    if wanted not in ("auto", *available):
        mend = f"set GPU_PRICER_INSTRUCTION_SET to auto or to one of {', '.join(available)}"
        raise UnavailableError(f"this processor does not run {wanted}; {mend}")
    return verified(CpuBackend(available.get(wanted) or next(iter(available.values())), settings().threads))


_OPENERS: dict[str, Callable[[], Backend]] = {
    "cuda": lambda: verified(CudaBackend.open()),
    "cpu": _open_cpu,
    "numpy": NumpyBackend,
}
_opening = threading.Lock()


@cache
def _open(name: str) -> Backend | str:
    try:
        return _OPENERS[name]()
    except UnavailableError as reason:
        return str(reason)


def _backend_or_reason(name: str) -> Backend | str:
    with _opening:
        return _open(name)


def choose_backend(name: str) -> Backend:
    if name == "auto":
        return next(found for found in map(_backend_or_reason, _OPENERS) if isinstance(found, Backend))
    found = _backend_or_reason(name)
    if isinstance(found, str):
        raise InputError(f'{name} is not available: {found}. Use "auto" for the best that is', "method", "backend")
    return found


def backend_warnings(wanted: str, chosen: Backend) -> list[str]:
    if wanted != "auto" or chosen.name != "numpy":
        return []
    return [f"method.backend: running on numpy, which is many times slower than cpu: {_backend_or_reason('cpu')}."]


def health() -> Health:
    statuses = {}
    for name in _OPENERS:
        found = _backend_or_reason(name)
        detail = found if isinstance(found, str) else found.description
        statuses[name] = BackendStatus(available=not isinstance(found, str), detail=detail)
    return Health(status="ok", version=VERSION, backend=choose_backend("auto").name, backends=statuses)
