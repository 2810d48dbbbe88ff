"""What every running stage has: health probes, logs, metrics and errors."""
