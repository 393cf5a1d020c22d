"""The laboratory: from a table as people save it to effective doses, and to the next level.

It is built on the library, which never imports it. `tables/`, `fit/` and `next_level/` each hold
one product whole, with its models, results and pictures. The files here serve more than one.
"""
