"""The alert service's database: its schema, its migrations and the queries that are shared."""
