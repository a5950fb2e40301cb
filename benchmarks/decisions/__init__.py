"""How fast decisions are made, and how close they come to the cheapest."""
