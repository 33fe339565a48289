"""The language of an analysis: checked immutable descriptions, and expressions."""
