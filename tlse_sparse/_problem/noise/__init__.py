"""The error models. Each turns the rows into blocks that know their own weights.

`model.py` and `varying.py` are the seam: nothing outside this folder knows a model by name.
"""
