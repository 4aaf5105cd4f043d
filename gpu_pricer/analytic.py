"""Closed forms: a linear claim is read off today's curve, and the model values the optional ones."""

from dataclasses import replace

import numpy as np

from gpu_pricer.arrays import INSTANT, Floats, group_sums
from gpu_pricer.backends.numpy import NumpyBackend
from gpu_pricer.book import Book
from gpu_pricer.claims import Claims
from gpu_pricer.errors import InputError, trades_named
from gpu_pricer.models.base import Model
from gpu_pricer.products.contract import Flows
from gpu_pricer.valuation import Valuation

# Options are valued in batches of about this many terms, which bounds the memory of the root search.
BATCH_TERMS = 200_000


def claim_values(claims: Claims, model: Model) -> Floats:
    """NaN where there is no closed form."""
    means = group_sums(claims.owners, claims.weights * model.curve.discount(claims.maturities), len(claims))
    means[claims.optional] = np.maximum(means[claims.optional], 0)
    live = claims.optional & (claims.times > INSTANT)
    batches = np.cumsum(claims.sizes * live) // BATCH_TERMS
    for batch in np.unique(batches[live]):
        chosen = live & (batches == batch)
        options = claims.select(chosen).netted()
        receipts = group_sums(options.owners, (options.weights > 0) * 1.0, len(options))
        uncertain = (receipts > 0) & (receipts < options.sizes)
        if uncertain.any():
            means[np.flatnonzero(chosen)[uncertain]] = model.option_values(options.select(uncertain))
    return means * claims.scales


def _as_european(flows: Flows) -> Flows:
    """A single opportunity to exercise is a plain option."""
    if flows.rights is None or len(flows.rights) > 1:
        return flows
    party, gain = flows.rights.parties[0], flows.claims
    option = Claims.single(gain.times[0], gain.maturities, party * gain.weights, party * flows.rights.scale, True)
    return replace(flows, claims=option, rights=None)


def value_analytically(book: Book, progress: object = None) -> Valuation:
    legs = [(trade, _as_european(flows)) for trade, contract in enumerate(book.contracts) for flows in contract.flows]
    values = claim_values(Claims.joined([flows.claims for _, flows in legs]), book.model)
    trades = np.repeat([trade for trade, _ in legs], [len(flows.claims) for _, flows in legs]).astype(np.int64)
    if refused := sorted(
        {*trades[np.isnan(values)].tolist(), *(trade for trade, flows in legs if flows.payoff or flows.rights)}
    ):
        raise InputError(
            f"there is no closed form for {trades_named(refused)}; use monte_carlo. Besides bonds and swaps, "
            f"{book.request.model.type} has closed forms for {book.model.closed_forms}",
            "method",
            "type",
        )
    prices = group_sums(trades, values, len(book.contracts))
    prices = np.append(prices, prices.sum())
    run = {"backend": NumpyBackend.name, "device": NumpyBackend.description, "paths": 0, "seed": None}
    return Valuation(prices, np.zeros(len(prices)), np.zeros(len(prices)), None, values, np.zeros(len(values)), run)
