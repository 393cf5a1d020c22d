"""What can be learnt of a user's function by calling it.

`rehearsal.py` looks for its faults before a run. The tape turns its random numbers into
coordinates that can be steered, `probing.py` finds which they are, and `widening.py` whether it
may be asked for more values than there are trials. `frozen.py` fixes its noise, and `sequences.py`
makes its draws longer.
"""
