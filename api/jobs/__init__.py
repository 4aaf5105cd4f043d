"""Long work that outlives its request, and the service."""
