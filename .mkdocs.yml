site_name: Tensorbell
docs_dir: docs
site_dir: site
theme: readthedocs
exclude_docs: |
  example_plugin/
  generate.py
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Quick start: index.md
  - Problem files: problem-files.md
  - Control problems: control.md
  - Tensor equations: tensors.md
  - Decision processes: decisions.md
  - Sweeps: sweeps.md
  - Examples:
      - The paper's tables: examples/paper.md
      - Merton's problem: examples/merton.md
      - Regime switching: examples/regimes.md
      - American put: examples/american-put.md
      - Uncertain volatility: examples/uncertain-volatility.md
      - A singular problem: examples/singular.md
      - Production smoothing: examples/production.md
  - Choosing components: components.md
  - Writing a plugin: plugins.md
  - Mathematics: mathematics.md
  - Architecture: architecture.md
  - Limits: limits.md
  - Benchmarks: benchmarks.md
  - Reference: reference.md
