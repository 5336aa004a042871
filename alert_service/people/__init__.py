"""Who there is, what each may see, and the signed links with which they act."""
