"""The last three stages: from lines to a problem. The lines can only gain faults here.

`facts` gathers what all the tables say into a `Plant`. It takes each item's demand from `demand`,
which uses `history` for dated quantities. `selection` cuts the plant down to the `Draft` of what is
planned. `finishing` fills in what the draft lacks, and makes the problem.
"""
