"""A run's memory of its answers, which fills questions in after Back, a deadline, Change on a review, or a deploy."""
