site_name: pdqc
site_description: Statistical quality control for pandas
exclude_docs: |
  *.py
  __pycache__/
  !examples/*.py
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            extensions: ["docs/docstrings.py:AsImported"]
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Which analysis?: index.md
  - Data and results: conventions.md
  - Let pdqc choose: review.md
  - Interventions:
      - intervention.md
      - intervention-multivariate.md
      - intervention-methods.md
  - Control charts:
      - charts.md
      - charts-measurements.md
      - charts-counts.md
      - charts-correlated.md
      - charts-multivariate.md
      - charts-saved.md
      - runlength.md
      - economic-design.md
  - Capability and inspection:
      - capability.md
      - capability-nonnormal.md
      - tolerance.md
      - gage.md
      - sampling.md
      - pareto.md
  - Change over time:
      - Trends: trend.md
      - timeseries.md
      - sequential.md
  - Regression:
      - regression.md
      - anova.md
      - calibration.md
      - logistic.md
      - nonlinear.md
      - model-selection.md
  - Several variables:
      - manova.md
      - multivariate.md
  - Experiments:
      - doe.md
      - doe-optimal.md
      - doe-analysis.md
      - variance.md
      - power.md
  - Pipelines:
      - reading-files.md
      - reports.md
      - command-line.md
      - dask.md
  - Coming from other tools: coming-from.md
  - Validation:
      - Overview: validation/index.md
      - Interventions: validation/intervention.md
      - Charts: validation/charts.md
      - Run lengths: validation/runlength.md
      - Capability and inspection: validation/capability.md
      - Trends and time series: validation/timeseries.md
      - Sequential tests: validation/sequential.md
      - Regression: validation/regression.md
      - Several variables: validation/multivariate.md
      - Experiments: validation/doe.md
      - Power: validation/power.md
      - Review: validation/review.md
  - performance.md
  - architecture.md
  # docs/hooks.py adds the API reference.
