"""Panels that all show one shared state. No numerics.

Data flow one way. The page sends a request, a command (`commands`) edits the `Session`, and the
`Link` sends back each part (`parts`, `views`) that is on screen and has changed.
"""
