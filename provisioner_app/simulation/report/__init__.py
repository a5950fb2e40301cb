"""A `Report` for people: as tables, CSV or one HTML page."""
