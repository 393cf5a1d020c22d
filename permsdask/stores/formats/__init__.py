"""The formats that the library writes. Whatever decides the bytes of a stored file belongs here.

- `draw_destination.py` and `draw_writer.py` write the header and the chunks of a store of draws,
  which `reading/draw_store.py` opens. `claim.py` keeps a second writer out, and `precision.py`
  rounds the draws.
- `checkpoint.py` keeps the state of unfinished runs in the files of `slots.py`. `records.py` turns
  one run's state into JSON, and `lock.py` keeps a second process out of the checkpoint.
- `saved_results.py` saves and loads a result, which `result_tree.py` turns into JSON and numbers.

Every later release must open these files, so docs/reference/formats.md and
docs/reference/saved-results.md describe them, and tests/formats keeps examples of every version.
"""
