"""The routes, with one module for each resource. `flask_app` lists them."""
