"""The last three stages: from lines to a problem. Here a line can only gain a fault.

`facts` gathers what all the tables say into a `Plant`, with the rates that `demand` works out.
`selection` cuts that down to the `Draft` of what is planned. `finishing` fills in what the draft
lacks, and makes the problem.
"""
