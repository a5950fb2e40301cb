"""The running controller: it decides changes, has the switches programmed, and stores the result.

Start at `controller.py` for what can be asked, and at `writer/writer.py` for how it is done.
"""
