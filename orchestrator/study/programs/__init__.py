"""The inputs of a program that stays as it is: its settings, folders, revisions and workbooks."""
