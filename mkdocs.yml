site_name: jaxcast
site_description: Time-series forecasting in JAX and Flax
# Pages are plain .html files, so the site can be read straight from the disk. Only search needs a server.
use_directory_urls: false

theme:
  name: material
  font: false  # a web font would be fetched from a third party on every visit
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  icon:
    logo: material/chart-timeline-variant
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}

# Under --strict each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

extra_css: [site.css]

hooks: [tools/site_pages.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [tools/site_docstrings.py]
            # Linen makes a module's __init__ from its fields, and their types stand in the signature.
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            group_by_category: false
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: README.md
      - Install: install.md
      - Concepts: concepts.md
      - Examples: examples/README.md
  - Tutorials:
      - From a sensor's export to a warning: tutorials/limit-warning.md
      - Search a grid, and forecast with the winner: tutorials/grid-search.md
      - Test your own Flax module: tutorials/own-module.md
  - How to:
      - Forecast your own data: your-data.md
      - Covariates and the calendar: covariates.md
      - Read your files: files.md
      - Warn before a limit is passed: warnings.md
      - Choose a model: models.md
      - Use a pretrained model: pretrained.md
      - Forecast a live stream: filters.md
      - Search a grid: grid.md
      - Run the experiments of a paper: experiments.md
      - Compare models: evaluation.md
      - Run on accelerators and clusters: scaling.md
      - Add your own method: methods.md
      - Time a training step: step-time.md
      - Use jaxcast in research code: research.md
  - Reference:
      - The public interface: api.md
      - Commands: reference/commands.md
      - jaxcast: reference/jaxcast.md
      - jaxcast.models: reference/jaxcast.models.md
      - jaxcast.methods: reference/jaxcast.methods.md
      - jaxcast.filters: reference/jaxcast.filters.md
      - jaxcast.evaluation: reference/jaxcast.evaluation.md
      - jaxcast.ops: reference/jaxcast.ops.md
      - jaxcast.bench: reference/jaxcast.bench.md
      - jaxcast.testing: reference/jaxcast.testing.md
      - Intervals, quantiles and totals: intervals.md
      - Data sets: datasets.md
      - Stored formats: formats.md
  - Results:
      - Automatic forecasts: results/forecasts.md
      - Chronos-2: results/pretrained.md
      - SRCNet: results/etth.md
      - PHILNet: results/panels.md
      - Conv-iLSTM: results/long-horizon.md
      - The long-horizon benchmark: results/benchmark.md
      - Adaptive filters: results/adaptive-filters.md
      - Speed and memory: benchmarks.md
  - The project:
      - Contributing: CONTRIBUTING.md
      - Architecture: architecture.md
