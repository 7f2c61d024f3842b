"""Who talks to whom: topologies, weights, spectra and spanning trees."""
