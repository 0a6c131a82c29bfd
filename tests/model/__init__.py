"""Random lives of an archive, compared with a model. docs/testing.md lists what must hold.

files.py     the source files, and the rows that each one states
oracle.py    which files a reader's rows are made of, if any
readers.py   every way of reading rows
disk.py      a disk that stops a command, fills up or loses power
life.py      one archive, what is known of it, and the checks after each step
reading.py   the check of what the readers give
commands.py  a rule for each command
events.py    a rule for each thing that a user or bad luck does
machine.py   drawing the rules

For a new command, write a rule in commands.py and give it a weight in machine.py.
"""
