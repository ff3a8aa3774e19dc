site_name: vrjax
site_description: Exact, differentiable volume reflection in bent crystals, on JAX
site_dir: build/site
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/beams.md
      - guides/efficiency.md
      - guides/tracking.md
      - guides/xsuite.md
      - guides/choosing.md
      - guides/design.md
      - guides/beam-tests.md
      - guides/mean-angle.md
      - guides/scans.md
      - guides/fitting.md
      - guides/potentials.md
      - guides/distributions.md
      - guides/finite-crystals.md
      - guides/approximations.md
      - guides/gpu.md
  - Reference:
      - reference/conventions.md
      - reference/command-line.md
      - reference/options.md
      - reference/python.md
      - reference/files.md
      - reference/histograms.md
  - Background:
      - background/theory.md
      - background/method.md
      - background/particles.md
      - background/scattering.md
      - background/tracking.md
      - background/efficiency.md
      - background/measurements.md
      - background/scattering-effects.md
      - background/electron-peak.md
      - background/performance.md
      - background/sources.md
  - Changelog: changelog.md
  - Contributing: contributing.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [style.css]

hooks: [tools/site.py]

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
