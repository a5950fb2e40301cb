"""The OpenFlow and OVSDB side of the controller."""
