"""A field becomes a record: values by (step, component), for the tests along time."""
