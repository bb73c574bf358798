"""From SymPy to one graph, and from the graph to C."""
