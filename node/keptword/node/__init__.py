"""What a running node's engine and HTTP API share."""
