"""The ways to run a graph. Each is a table with an entry for every operation of l3/graph/operations.py."""
