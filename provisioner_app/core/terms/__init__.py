"""What is asked for and agreed: the order, its price, its term, and the contract.

These are values about one connection. Nothing here knows what else is on the network.
"""
