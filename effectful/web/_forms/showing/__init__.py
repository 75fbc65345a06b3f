"""A form as a template, a review or a JSON client sees it."""
