# The manual as a site. `make manual` serves it, and `python -m mkdocs build` writes it to build/site.
site_name: Provisioner
site_dir: build/site
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
hooks: [scripts/docs/site.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # Its fonts would come from another host.
  icon: {logo: material/lan}
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}
  features: [navigation.tabs, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

nav:
  - Start:
      - Contents: README.md
      - guides/install.md
      - tutorial.md
      - guides/practice.md
  - Guides:
      - For operators:
          - guides/switches.md
          - guides/prices.md
          - guides/tenants.md
          - guides/bound-bookings.md
          - guides/tls.md
          - guides/monitor.md
          - guides/change-network.md
          - guides/protect.md
          - guides/maintenance.md
          - guides/backup.md
          - guides/standby.md
          - guides/upgrade.md
      - For tenants:
          - guides/order.md
          - guides/book.md
          - guides/blocked.md
          - guides/program.md
      - For researchers:
          - guides/simulate.md
          - guides/own-policy.md
          - guides/enlarge.md
          - guides/mininet.md
  - troubleshooting.md
  - Explanation:
      - connections.md
      - method.md
      - policies.md
      - money.md
      - time.md
      - ports.md
      - operations.md
      - protection.md
      - changes.md
      - failover.md
      - security.md
      - simulation.md
      - capacity.md
      - Measured:
          - evaluation.md
          - performance.md
  - Reference:
      - cli.md
      - api.md
      - python.md
      - settings.md
      - formats.md
      - monitoring.md
      - store.md
      - lab.md
  - glossary.md
  - Contributors:
      - architecture.md
      - contributing.md
