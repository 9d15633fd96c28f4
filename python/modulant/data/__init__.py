"""Tables, times and files, turned into validated sequences."""
