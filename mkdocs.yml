# Pages are named by their paths in the repository, so that one link works both there and on the site.
site_name: Keptword
site_description: A permissioned blockchain that turns escrow outcomes into reputation you can verify
strict: true
use_directory_urls: false
hooks: [docs/site/pages.py]
extra_css: [docs/site/tables.css]

theme:
  name: readthedocs
  highlightjs: false # The theme would load it from another host.

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Keptword: README.md
  - Start:
      - docs/install.md
      - docs/tutorial.md
      - docs/glossary.md
      - docs/launch.md
  - The market:
      - docs/escrow.md
      - docs/trust.md
      - docs/money.md
      - docs/privacy.md
      - docs/histories.md
      - docs/importing.md
  - Interfaces:
      - docs/cli.md
      - docs/sdk.md
      - docs/javascript.md
      - docs/api.md
      - docs/events.md
      - docs/webhooks.md
      - docs/explorer.md
      - docs/proofs.md
      - docs/contracts.md
      - docs/vm.md
  - Running nodes:
      - docs/devnet.md
      - docs/operations.md
      - docs/upgrades.md
  - How it works:
      - docs/architecture.md
      - docs/protocol.md
      - docs/consensus.md
      - docs/cometbft.md
      - docs/guarantees.md
      - docs/experiments.md
      - docs/benchmarks.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - docs/releasing.md
      - SECURITY.md
