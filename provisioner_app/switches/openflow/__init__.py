"""The OpenFlow 1.3 channel: the listening socket, sessions and the encoding of messages.

Other packages get Ryu's constants and message classes from `messages`, and never import Ryu.
"""
