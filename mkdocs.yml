site_name: pymc-zoo
strict: true
use_directory_urls: false  # so that site/index.html opens without a server
hooks: [scripts/site_pages.py]
exclude_docs: __pycache__
watch: [README.md, notebooks, zoo]

theme:
  name: readthedocs
  highlightjs: false  # which would come from another server
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true }  # scripts/site_pages.py typesets what this marks

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and never import PyMC
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_object_full_path: true
            show_overloads: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - Guides:
      - guides/forecast.md
      - surveillance.md
      - guides/disease-map.md
      - guides/policy.md
      - guides/outbreak.md
      - guides/plate.md
      - guides/trial.md
      - guides/mixed-model.md
      - guides/own-model.md
  - Models:
      - hiv-svar: hiv-svar.md
      - hiv-mixed: hiv-mixed.md
      - hiv.md
      - covid-richards: covid-richards.md
      - poisson-panel: poisson-panel.md
      - binary-mixture: binary-mixture.md
      - grouped-covariance: grouped-covariance.md
      - glmm: glmm.md
      - papers.md
  - Fitting:
      - cli.md
      - Checks: checks.md
      - long-runs.md
      - runs.md
  - Data:
      - input.md
      - formats.md
      - covariates.md
      - graphs.md
      - publishers.md
      - data/index.md
  - Python:
      - python.md
      - distributions.md
      - latent.md
      - reference.md
  - Notebooks:
      - notebooks/index.md
      - hiv-svar: notebooks/hiv-svar.md
      - hiv-mixed: notebooks/hiv-mixed.md
      - notebooks/disease-map.md
      - notebooks/surveillance.md
      - covid-richards: notebooks/covid-richards.md
      - poisson-panel: notebooks/poisson-panel.md
      - binary-mixture: notebooks/binary-mixture.md
      - grouped-covariance: notebooks/grouped-covariance.md
      - glmm: notebooks/glmm.md
      - Your own model: notebooks/own-model.md
      - Latent terms in your own model: notebooks/latent-step.md
  - Evidence:
      - benchmarks.md
      - other-tools.md
      - validation.md
  - Contributing:
      - development.md
      - adding-a-model.md
