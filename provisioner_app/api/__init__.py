"""The REST API and its HTTP server, which also serves the metrics and the web page.

A route belongs in `routes/`, and the models of its query and answer in `schemas`. `auth/` checks
callers, and `http/` holds what all routes share. Routes only translate: the controller decides.
"""
