"""What is asked for and agreed for one connection. Nothing here knows of other connections.

- `order`, `field`, `match`: what a caller asked for, and how a request's fields are declared
- `tariff`: turns an order into a `contract`, with `routing` for its path and `timing` for its times
- `service_class`, `revenue`: default terms, and what a rate earns
- `term`, `transfer`: when a connection runs, and a transfer's progress
"""
