"""REST, its OpenAPI document, access control, metrics and the web page."""
