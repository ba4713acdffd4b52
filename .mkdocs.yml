site_name: Tensorbell
docs_dir: docs
site_dir: site
theme: readthedocs
exclude_docs: |
  example_plugin/
  *.py
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight:
      use_pygments: false
  - pymdownx.superfences
  - pymdownx.snippets:
      base_path: !relative $docs_dir
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [framework, plugins]
          options:
            docstring_options:
              warn_unknown_params: false  # it cannot see the constructors that attrs writes
            docstring_style: numpy
            extensions: [docs/exports.py]
            filters: public
            heading_level: 1
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - Quick start: index.md
      - Finance: start/finance.md
      - Economics: start/economics.md
      - Decision processes: start/processes.md
      - Tensors: start/tensors.md
      - Problem files: problem-files.md
      - Accuracy: accuracy.md
  - HJB equations:
      - Control problems: control.md
      - Continuous controls: continuous.md
      - A reward that reads U: reaction.md
      - Forbidden actions and infinite values: infinite.md
      - Dates and events: events.md
      - Correlation: correlation.md
      - Jumps: jumps.md
      - Impulses and singular control: impulses.md
  - Decision processes:
      - Objectives: decisions.md
      - Inputs: decision-inputs.md
      - Product form: product-form.md
      - Average reward: average.md
  - Tensors:
      - Equations and diagnosis: tensors.md
      - Files: tensor-files.md
  - After the solve:
      - Derivatives and free boundaries: derivatives.md
      - Stationary distributions: distributions.md
      - Given policies and Q-values: policies.md
      - Simulation: simulation.md
      - Saving and comparing solutions: saving.md
      - Warm starts: starts.md
      - Sweeps: sweeps.md
  - Examples:
      - Gallery: gallery.md
      - The paper's tables: examples/paper.md
      - Merton's problem: examples/merton.md
      - Saving: examples/saving.md
      - Consumption and a portfolio: examples/portfolio.md
      - Recursive utility: examples/recursive-utility.md
      - Round an obstacle: examples/obstacle.md
      - Regime switching: examples/regimes.md
      - American put: examples/american-put.md
      - Merton's jumps: examples/merton-jumps.md
      - Heston's model: examples/heston.md
      - A call with a dividend: examples/dividend.md
      - Dividends with a fixed cost: examples/firm-dividends.md
      - An exchange rate: examples/exchange-rate.md
      - Entry and exit: examples/entry-exit.md
      - Uncertain volatility: examples/uncertain-volatility.md
      - A singular problem: examples/singular.md
      - Production smoothing: examples/production.md
      - Huggett's economy: examples/huggett.md
  - Components and plugins:
      - Choosing components: components.md
      - Writing a plugin: plugins.md
      - What the engine expects: protocols.md
      - The conformance kit: conformance.md
  - Background:
      - From the paper to the product: paper.md
      - Mathematics: mathematics.md
      - Architecture: architecture.md
      - Limits: limits.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Commands and keys: reference.md
      - tensorbell: api/tensorbell.md
      - tensorbell_hjb: api/tensorbell_hjb.md
      - tensorbell_mdp: api/tensorbell_mdp.md
      - tensorbell_tensors: api/tensorbell_tensors.md
      - tensorbell_pivots: api/tensorbell_pivots.md
      - tensorbell_solvers: api/tensorbell_solvers.md
      - tensorbell_numba: api/tensorbell_numba.md
      - tensorbell.testing: api/tensorbell.testing.md
      - tensorbell.toolkit: api/tensorbell.toolkit.md
      - tensorbell.commands: api/tensorbell.commands.md
