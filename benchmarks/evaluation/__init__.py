"""The paper's evaluation, run again: its figures, its claims, and the page that shows them."""
