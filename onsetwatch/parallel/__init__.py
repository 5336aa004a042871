"""Work that is spread over several cores."""
