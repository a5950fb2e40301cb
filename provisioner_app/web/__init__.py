"""The web page: static files that use the REST API."""

from pathlib import Path

STATIC = Path(__file__).with_name("static")
