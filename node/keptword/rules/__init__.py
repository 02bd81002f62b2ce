"""Everything that decides an app hash: gas and limits, host functions, built-in contracts, results and leaves.

One release runs every version of the rules, chosen by height, and must keep these true:

- A released version computes the same for ever. That covers its failures too: a call that failed under it must go on
  failing, with the same code and the same gas.
- A version is one `Rules` value, in a module that states only how it differs from the last. No other code asks which
  version is in force; it asks the `Rules` for a price, a limit or a part.
- Nothing here reads a clock, a disk or a network, and no float is hashed.

Start at `ruleset`, then read `v1` and `v2`. `upgrade` says how a chain moves between them.
"""
