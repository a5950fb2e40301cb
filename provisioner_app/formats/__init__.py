"""Parsing and writing of users' input: values, requests, topologies, traces and settings.

Bad input raises an `InputError` that names the file, line or field. `values/` reads single values
such as rates, and `files/` reads text, tables and documents. The other modules each read or write
one kind of thing, and build on those two.
"""
