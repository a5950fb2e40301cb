"""From a file's bytes to text, tables and documents, however the file was saved.

Nothing here knows what the file is about.
"""
