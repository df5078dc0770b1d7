"""The mixed model for repeated measures: a mean for each visit, and a covariance among the visits."""
