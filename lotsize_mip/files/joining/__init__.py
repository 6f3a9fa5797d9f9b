"""The last three stages of reading: from the tables' lines to a problem.

`facts` gathers what all the tables say into a `Plant`. It takes each item's demand from `demand`,
which uses `history` for dated quantities. `selection` cuts the plant down to the `Draft` of what is
planned. `finishing` fills in what the draft lacks, and makes the problem.

These stages do not change the lines, except to add faults to them.
"""
