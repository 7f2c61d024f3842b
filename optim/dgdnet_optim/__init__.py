"""The numerics: objectives, methods, graphs, theory and tables. Nothing here knows a socket."""
