"""Checks on a request before the policy sees it, and what a refusal costs afterwards."""
