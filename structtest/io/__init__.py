"""Files in and out.

`parsing` turns bytes into cells and arrays, and `guessing` infers what they mean. The modules here
put the two together for each kind of input, and write the results.
"""
