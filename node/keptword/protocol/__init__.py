"""The formats that nodes and clients share. Nothing here does I/O."""
