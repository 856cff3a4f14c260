"""The interfaces of other speech toolkits, implemented on wordpath's engine."""
