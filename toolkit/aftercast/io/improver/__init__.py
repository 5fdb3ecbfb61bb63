"""What is peculiar to IMPROVER's files: its models, and the form that it expects of ours."""
