"""The multistate cure model under sparse priors."""
