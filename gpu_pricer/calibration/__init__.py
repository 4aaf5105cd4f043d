"""Fits the parameters that a request leaves out: to option quotes, to a curve or to a history."""
