"""Array types, argument checks, compilation, threads and workers, atomic writes."""
