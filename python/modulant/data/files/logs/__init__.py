"""Logs: text in which a line with a stamp begins an event.

the first lines (`detect`) → a grammar (`forms`, `grammar`) → log or table (`verdict`) → the events
of each block of lines (`events`) → the columns of all files (`reader`).
"""
