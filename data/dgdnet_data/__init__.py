"""Files in, arrays out: tables, graph files, the run file, sharding and users' plug-ins."""
