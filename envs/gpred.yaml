# gpred's dependencies, as in pyproject.toml. Then install gpred itself: pip install --no-deps .
name: gpred
channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python >=3.11
  - pip
  - formulaic >=1.1
  - jinja2 >=3.1
  - llvmlite >=0.44
  - matplotlib-base >=3.10
  - numba >=0.61
  - numpy >=2.1
  - pandas >=2.2
  - pillow >=10
  - pydantic >=2.11
  - python-calamine >=0.3
  - pyyaml >=6
  - rich >=13
  - scikit-allel >=1.3.13
  - scipy >=1.16
  - snakemake-minimal >=9.20,<10
  - snakemake-executor-plugin-slurm >=2.0.1
  - threadpoolctl >=3.5
  - typer >=0.16
