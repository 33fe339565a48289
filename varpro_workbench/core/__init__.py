"""Variable projection on bare arrays. It knows no physics, no xarray and no files."""
