"""The built-in contracts. A new chain copies their source into its genesis, and the VM runs it."""
