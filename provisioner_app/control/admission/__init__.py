"""Checks before the policy sees a request, and what the answer costs. `judge` ties them up."""
