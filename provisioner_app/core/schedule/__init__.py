"""Decisions about the future.

- `start_time`: when a request should start
- `later_cost`: what a request will cost beside the bookings in its term
- `forecast`: the network at a later time, and what is available then
- `effort`: the bound on the work of one decision
- `obstacle`: what stands in the way of a refused request
- `bookings`: starting bookings on time, and moving them off excluded links
- `protection`: new backups for the connections and bookings that need one
"""
