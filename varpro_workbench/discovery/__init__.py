"""Finding a model for data, and revising one. Built from ordinary fits."""
