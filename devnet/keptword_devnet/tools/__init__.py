"""Tools for those who use Keptword: the demo, and the reading and replaying of order histories."""
