"""Dates, conventions, indices, curves and fixings."""
