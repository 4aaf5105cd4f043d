"""The LIBOR market model. docs/models.md states it."""
