# Snakemake reads this by itself, so that snakemake and gpred run behave alike.
keep-going: true  # One bad trait must not cost the others their results.
rerun-incomplete: true
nolock: true  # gpred locks the output folder itself, with a lock that a killed run cannot leave behind.
scheduler: greedy  # The default starts a solver each time that a job ends.
