# make docs builds this manual. It must work from a folder, with no server and no network.
site_name: gpred
site_dir: build/manual
strict: true
use_directory_urls: false
hooks: [docs/_manual/hooks.py]

# Paths start at the root of the repository; see the hooks.
nav:
  - Overview: README.md
  - Tutorials:
      - From your files to a selection list: docs/tutorial.md
      - From a herd book to a list of sires: docs/herd-book.md
      - Coming from R: docs/from-r.md
  - Guides:
      - From records to a model: docs/init.md
      - Models: docs/models.md
      - Formulas: docs/formulas.md
      - Quality control: docs/quality-control.md
      - Kernels: docs/kernels.md
      - Pedigrees: docs/pedigrees.md
      - One trial: docs/one-trial.md
      - Several environments: docs/trials.md
      - Several traits: docs/several-traits.md
      - Threshold traits: docs/threshold.md
      - Prediction: docs/prediction.md
      - Choosing crosses: docs/crossing.md
      - Finding large genes: docs/association.md
      - Bayesian marker models: docs/marker-models.md
      - Cross-validation: docs/cross-validation.md
      - Large evaluations: docs/large-evaluations.md
      - Sampling: docs/sampling.md
      - Simulation: docs/simulation.md
      - Installing and clusters: docs/cluster.md
  - Reference:
      - Config: config/README.md
      - Formats: docs/formats.md
      - The report: docs/report.md
      - Outputs: docs/outputs.md
      - Limits: docs/limits.md
      - Library: docs/library.md
      - Functions and classes: api.md
  - Methods:
      - Methods: docs/methods.md
      - Benchmarks: docs/benchmarks.md
      - Architecture: docs/architecture.md
      - Contributing: CONTRIBUTING.md

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the network.
  navigation_depth: 2
extra_css: [manual.css]

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
