"""The Ryu app, and the OpenFlow and OVSDB side of the controller."""
