"""The monte_carlo method: from a book to its valuation."""

import secrets

from gpu_pricer import limits
from gpu_pricer.book import Book
from gpu_pricer.errors import InputError
from gpu_pricer.montecarlo.diagnostics import path_warnings, require_finite
from gpu_pricer.montecarlo.draws import Sampling
from gpu_pricer.montecarlo.engine import Progress, estimate
from gpu_pricer.montecarlo.plan import make_plan
from gpu_pricer.request import MonteCarlo
from gpu_pricer.selection import backend_warnings, choose_backend
from gpu_pricer.valuation import Valuation


def value_by_simulation(book: Book, method: MonteCarlo, progress: Progress | None) -> Valuation:
    backend = choose_backend(method.backend)
    plan = make_plan(book.contracts, book.model, method.steps_per_year, book.request.cash_flows)
    paths = method.paths + method.paths % 2 * method.antithetic
    if paths > (most := int(limits.WORK / backend.slowness / plan.program.work)):
        message = f"this book may have {most:,} paths at most on {backend.name}; use fewer paths or steps, or split it"
        raise InputError(message, "method", "paths")

    # A drawn seed stays small enough to survive JavaScript and spreadsheets.
    seed = secrets.randbits(48) if method.seed is None else method.seed
    moments = estimate(plan, backend, Sampling(seed, method.antithetic), paths, progress)
    require_finite(moments.mean, moments.squares, moments.within)

    simulation, errors, priced = plan.program.simulation, moments.standard_error, slice(plan.trades + 1)
    run = {"backend": backend.name, "device": backend.description, "paths": paths, "seed": seed}
    run |= {"antithetic": method.antithetic, "steps_per_year": method.steps_per_year, "steps": simulation.steps}
    warnings = simulation.warnings + path_warnings(plan, moments, book.model.curve, book.contracts)
    return Valuation(
        moments.mean[priced],
        errors[priced],
        moments.half_width()[priced],
        moments.path_variance[priced],
        moments.mean[plan.cash_flows],
        errors[plan.cash_flows],
        run,
        warnings + backend_warnings(method.backend, backend),
    )
