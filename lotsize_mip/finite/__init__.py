"""A repeating schedule in which no work centre does two things at once.

`tasks` reads a problem as operations that supply each other. `search` takes intervals and phases
from `starts`, and changes them. For each try, `placing` goes down the bill and cuts what is drawn
into runs, and `dispatching` clears those of each other. `replay` shares no code with any of them;
it checks the rows and costs them. `schedule` has the public call and its answer.
"""
