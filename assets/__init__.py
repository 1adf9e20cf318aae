"""The graph, one module per stage: an asset reads, calls one plain function and writes."""
