site_name: dosc-env
site_description: A benchmark for distributed online control
site_dir: build/site
use_directory_urls: false # so that the pages open from the disk too
exclude_docs: "*.py"
not_in_nav: /source/
hooks: [docs/source_links.py]
extra_css: [style.css]
extra:
  generator: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own, so that no page calls another host
  icon:
    logo: material/graph-outline
  features: [navigation.sections, navigation.footer, content.code.copy, toc.follow]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            members_order: source
            merge_init_into_class: true
            line_length: 76
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true

nav:
  - Home: index.md
  - Start here:
      - Benchmark an RL algorithm: first-benchmark.md
      - Your pipeline: pipeline.md
      - From your plant to a table: own-plant.md
      - Which controller?: choosing.md
      - notation.md
  - Problems:
      - environment.md
      - tracks.md
      - networks.md
      - teams.md
      - functional.md
      - Built-in scenarios:
          - synthetic: scenarios/synthetic.md
          - slow: scenarios/slow.md
          - hvac: scenarios/hvac.md
          - sensors: scenarios/sensors.md
          - satellites: scenarios/satellites.md
          - adversary: scenarios/adversary.md
          - platoon: scenarios/platoon.md
          - district: scenarios/district.md
          - feeder: scenarios/feeder.md
          - convoy: scenarios/convoy.md
      - own-systems.md
      - scenario-files.md
      - scenario-file-reference.md
  - Controllers:
      - What ships: controllers.md
      - guard.md
      - estimators.md
      - mpc.md
      - Classical rivals: rivals.md
      - RL baselines: rl.md
      - own-controller.md
      - extending.md
  - Scores:
      - scoring.md
      - running-studies.md
      - tuning.md
      - studies.md
      - results.md
  - The paper:
      - paper.md
      - claims.md
  - API reference:
      - reference/environments.md
      - reference/functional.md
      - reference/scenarios.md
      - reference/costs.md
      - reference/disturbances.md
      - reference/controllers.md
      - reference/agents.md
      - reference/online.md
      - reference/toolkit.md
      - reference/scoring.md
      - reference/studies.md
      - reference/benchmarl.md
      - reference/theory.md
      - reference/errors.md
  - Maintaining:
      - architecture.md
      - formats.md
      - development.md
