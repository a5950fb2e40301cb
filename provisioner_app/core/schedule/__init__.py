"""Decisions about the future.

- `start_time`: when a request should start
- `later_cost`: what a request will cost once bookings start within its term
- `bookings`: starting bookings on time, and moving them off excluded links
"""
