"""A result or a dataset in, a plotly figure out.

Each plot is first a chart: plotly's own description, as plain dicts that hold arrays. A chart
costs a millisecond where a checked `Figure` costs fifty, so the live panel draws charts.
"""
