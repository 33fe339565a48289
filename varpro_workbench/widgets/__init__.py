"""Panels that all show one shared state. No numerics.

Data flow one way. The page sends a request, a command (`page.commands`) edits the `Session`, and
the `Link` sends back each part (`page.parts`, `page.views`) that is on screen and has changed.
A `Field` adds its own commands, parts and views.
"""
