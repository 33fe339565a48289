"""Global and target analysis by variable projection."""
