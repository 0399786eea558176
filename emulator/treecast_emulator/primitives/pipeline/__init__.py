"""Items pipelined up the BFS tree to its root, and answers pipelined down."""
