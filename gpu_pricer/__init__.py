"""Monte Carlo prices of interest-rate derivatives. The names here are the public ones; the modules are internal."""

from gpu_pricer.alm.exposures import exposures
from gpu_pricer.backends.base import UnavailableError
from gpu_pricer.calibration.doors import calibrate, compare
from gpu_pricer.catalogue import list_models
from gpu_pricer.client import Client, ServiceError
from gpu_pricer.cubes.doors import scenarios
from gpu_pricer.errors import InputError
from gpu_pricer.files.reading import read_file
from gpu_pricer.history.cleaning import clean_history
from gpu_pricer.montecarlo.selection import health
from gpu_pricer.pricing import curves, price
from gpu_pricer.request import CurvesRequest, PriceRequest
from gpu_pricer.response import CurvesResponse, PriceResponse
from gpu_pricer.tabular import to_frame
from gpu_pricer.version import VERSION as __version__

__all__ = [
    "Client",
    "CurvesRequest",
    "CurvesResponse",
    "InputError",
    "PriceRequest",
    "PriceResponse",
    "ServiceError",
    "UnavailableError",
    "__version__",
    "calibrate",
    "clean_history",
    "compare",
    "curves",
    "exposures",
    "health",
    "list_models",
    "price",
    "read_file",
    "scenarios",
    "to_frame",
]
