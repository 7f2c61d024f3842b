"""Arrays in, arrays out: objectives, methods, graphs and the stopping rule. It opens no file and no socket."""
