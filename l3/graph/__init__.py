"""A neural filter as a graph of declared operations. l3/backends runs it."""
