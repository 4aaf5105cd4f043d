"""Simulation: draws, plans, blocks of paths and their statistics."""
