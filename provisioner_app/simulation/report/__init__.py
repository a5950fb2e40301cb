"""Shows a simulation's `Report` as tables, CSV or one HTML page. It computes no results.

`planning/` builds its reports from the same tables, page and drawing helpers.
"""
