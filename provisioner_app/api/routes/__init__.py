"""The routes, with one module for each resource. List a new resource in `flask_app`."""
