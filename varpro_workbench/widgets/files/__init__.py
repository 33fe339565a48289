"""Files into and out of a session: opening, downloading, autosaving, and copying as code."""
