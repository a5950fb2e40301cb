"""The OpenFlow 1.3 channel: sockets, messages and barriers. Only this package uses Ryu's parser."""
